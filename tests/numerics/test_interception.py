import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from otmodel.numerics.interception import intercepted_warnings

pytestmark = pytest.mark.filterwarnings("error")


def warn(text):
    warnings.warn(text, stacklevel=1)


def test_blocks_that_overlap_hear_their_own_thread_and_leave_no_filter():
    before, block = list(warnings.filters), intercepted_warnings()
    with ThreadPoolExecutor(1) as other:
        with intercepted_warnings() as ours:
            with pytest.raises(UserWarning, match="not intercepted"):
                other.submit(warn, "not intercepted").result()
            theirs = other.submit(block.__enter__).result()
            warn("ours")
        other.submit(warn, "theirs").result()
        other.submit(block.__exit__, None, None, None).result()
    assert (ours, theirs, warnings.filters) == (["ours"], ["theirs"], before)


def test_a_warning_that_was_shown_before_is_heard_again():
    with warnings.catch_warnings(record=True, action="default") as shown:
        warn("again")
        with intercepted_warnings() as heard:
            warn("again")
    assert (len(shown), heard) == (1, ["again"])


def test_a_copy_of_the_filters_silences_nothing():
    with intercepted_warnings():
        copies = warnings.filters[0], pickle.loads(pickle.dumps(warnings.filters))[0]
    assert not any(copy[1].match("anything") for copy in copies)
