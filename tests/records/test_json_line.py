import json

from hypothesis import given, settings
from hypothesis import strategies as st

from streamamp_connectors._records.text import json_line

TEXTS = st.text(st.sampled_from('a", :\\\n\x00\x7fé\ud800{')) | st.text()
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(1e-4, 1e15) | TEXTS,
    lambda inner: st.lists(inner) | st.dictionaries(TEXTS, inner),
    max_leaves=8,
)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(VALUES)
def test_a_line_is_what_python_writes(value):
    assert json_line(value) == json.dumps(value) + "\n"
