from contextlib import closing

import pytest

from knm_schemas.archive.database import Archive
from support.postgres import private_postgres


@pytest.fixture(scope="package")
def postgres():
    with private_postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def place(request, tmp_path):
    if request.param == "sqlite":
        return str(tmp_path / "new folder" / "a?.db")
    return request.getfixturevalue("postgres").new_database()


@pytest.fixture
def archive(place):
    with closing(Archive(place)) as opened:
        yield opened
