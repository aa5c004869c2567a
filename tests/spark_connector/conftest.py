import contextlib

import pytest

from services import missing

pytest.register_assert_rewrite("spark_connector.support")

# Short jobs spend most of their time in Java's optimising compiler, unless it is off.
QUICK_JAVA = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
SETTINGS = {
    "spark.driver.extraJavaOptions": QUICK_JAVA,
    "spark.executor.extraJavaOptions": QUICK_JAVA,
    "spark.log.level": "OFF",
    "spark.locality.wait": "0",
    "spark.network.timeout": "600s",
    "spark.task.maxFailures": 2,
    # Neither UTC nor the machine's zone, which must not matter.
    "spark.sql.session.timeZone": "Asia/Kolkata",
}


@pytest.fixture(scope="session")
def launcher():
    from spark_connector.support import load_example

    return load_example("local_spark")


@pytest.fixture(scope="session")
def kafka_connector_fault(launcher):
    """Why Spark's Kafka connector is not to be had, or None."""
    try:
        launcher.fetch_kafka_connector()
    except launcher.Unavailable as error:
        return str(error)
    return None


@pytest.fixture(scope="session")
def cluster(launcher, kafka_connector_fault):
    with contextlib.ExitStack() as stack:
        starting = launcher.local_spark(kafka=not kafka_connector_fault, settings=SETTINGS)
        try:
            session = stack.enter_context(starting)
        except launcher.Unavailable as error:
            missing(str(error))
        yield session


@pytest.fixture
def spark(cluster):
    yield cluster
    for query in cluster.streams.active:
        query.stop()
