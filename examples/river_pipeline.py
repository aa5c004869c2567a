"""A river pipeline that tells crawlers from readers by how varied their requests are.

    python examples/river_pipeline.py

The traffic is simulated. Readers favour popular pages; crawlers pick any page. Halfway through,
the site moves its pages, which a drift detector reports.
"""

import itertools
import random

from river import compose, feature_extraction, linear_model, metrics, preprocessing, utils

from streamamp_connectors.river import DriftDetector, Entropy, Statistic

REQUESTS, CLIENTS, CRAWLERS = 6000, 20, 5
PAGES = range(1, 2001)
POPULARITY = list(itertools.accumulate(page**-1.2 for page in PAGES))


def traffic():
    rng = random.Random(0)
    for number in range(REQUESTS):
        client = rng.randrange(CLIENTS)
        crawler = client < CRAWLERS
        (page,) = rng.choices(PAGES, cum_weights=None if crawler else POPULARITY)
        folder = "old" if number < REQUESTS // 2 else "new"
        yield {"client": client, "page": f"/{folder}/{page}"}, crawler


def main():
    recent_entropy = utils.Rolling(Entropy, window_size=200, max_staleness=0.2)
    unseen = Statistic("unseen", max_staleness=0.2)
    model = compose.Pipeline(
        feature_extraction.Agg(on="page", by="client", how=recent_entropy)
        + feature_extraction.Agg(on="page", by="client", how=unseen),
        preprocessing.StandardScaler(),
        linear_model.LogisticRegression(),
    )
    accuracy, detector = metrics.BalancedAccuracy(), DriftDetector(window_size=500)
    for number, (request, crawler) in enumerate(traffic(), 1):
        accuracy.update(crawler, model.predict_one(request))
        model.learn_one(request, crawler)
        detector.update(request["page"])
        if detector.drift_detected:
            distance = detector.comparison.distance
            print(f"Request {number:,}: the pages have changed (L1 distance {distance:.2f})")

    for kind, client in [("crawler", 0), ("reader", CLIENTS - 1)]:
        features = model[0].transform_one({"client": client})
        print(f"A {kind}:", ", ".join(f"{name} {value:.2f}" for name, value in features.items()))
    print(accuracy)


if __name__ == "__main__":
    main()
