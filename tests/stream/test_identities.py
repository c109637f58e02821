import random

import pytest

from lanestitch.stream.segment.identities import Identities, identity_of


def restored(identities, next_ticket):
    copy, seen = Identities(), [identities.recall(ticket) for ticket in range(identities.first, next_ticket)]
    copy.first = identities.first
    for batch in seen[:3], seen[3:]:
        copy.extend(*([each[column] for each in batch] for column in range(3)))
    return copy


@pytest.mark.parametrize("seed", range(3))
def test_it_knows_exactly_those_since_the_first_that_ends_late_enough(seed):
    rng, identities, plain, known = random.Random(seed), Identities(), [], 0
    for now in range(2000):
        # Some names begin with others, and zero bytes also look like a start.
        start, name = float(now // 20 * 20 - rng.choice([0, 20, 60])), rng.choice(["1", "12", "é", "\0" * 9, ""])
        identity, end = identity_of(name, start), start + rng.randrange(70)
        is_known = identity in dict(plain)
        assert (identity in identities) == is_known
        known += is_known
        if not is_known:
            identities.add(identity, end)
            plain.append((identity, end))
        if rng.random() < 0.1:
            identities.forget(now - 30)
            while plain and plain[0][1] < now - 30:
                del plain[0]
            identities = restored(identities, identities.first + len(plain))
    assert 200 < known < 1800
