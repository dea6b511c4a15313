import pytest

from tests.bench import Bench


@pytest.fixture
def make_bench():
    made = []

    def make(*arguments, **keywords):
        made.append(Bench(*arguments, **keywords))
        return made[-1]

    yield make
    for bench in made:
        bench.context.database.close()
