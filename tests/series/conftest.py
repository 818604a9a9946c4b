import tomllib

import pytest

from sstplan.series.inspection import inspect_series
from sstplan.series.settings import Reading
from sstplan.study.profiles import ProfilesSection, load_profiles, sources_of


@pytest.fixture
def write(tmp_path):
    """Saves lines of text, or bytes, and gives the path."""

    def save(content, name="series.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else ("\n".join(content) + "\n").encode())
        return path

    return save


@pytest.fixture
def read(write):
    """How the column `x` of some lines is read."""

    def account(content, column="x", **settings):
        return inspect_series(write(content), Reading(**settings), column)

    return account


@pytest.fixture
def load(tmp_path):
    """Loads columns under the TOML text of a `[profiles]` table."""

    def profiles(toml, *names, optional=(), emphasis=None, frame=None):
        section = ProfilesSection.model_validate(tomllib.loads(toml))
        wanted = dict.fromkeys(names, "study.toml: demand.profile")
        sources = sources_of(section, tmp_path, "study.toml", wanted, frame=frame)
        profiles = load_profiles(section, sources, wanted, optional, emphasis and (lambda days: emphasis))
        return profiles.reduced(section.representative_days or (12 if profiles.dated else None))

    return profiles
