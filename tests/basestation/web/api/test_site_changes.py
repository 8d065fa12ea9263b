"""The budget and the clock, through the API."""

import pytest


def test_a_budget_is_read_as_in_the_settings_file(base, admin):
    def put(given):
        return admin.put("/site/budget", json={"bits_per_second": given})

    for given, bits in ("500k", 500_000), (" 0.5 Mbit/s", 500_000), ("20000", 20_000), (2e6, 2_000_000):
        assert put(given).json().get("budget") == bits
    for given in "0,5", "abc", "", "5", "5 MB", "-20000":
        assert put(given).status_code == 422 and 'such as "800k" or "2M"' in put(given).json()["detail"]
    assert put("11G").status_code == put(True).status_code == 422
    assert base.budget == 2_000_000


@pytest.mark.parametrize(("chosen", "fill"), [({}, True), ({"fill": False}, False)])
def test_a_budget_is_filled_unless_it_is_a_ceiling(base, admin, chosen, fill):
    site = admin.put("/site/budget", json={"bits_per_second": 5_000_000} | chosen).json()
    assert site["budget_fill"] is base.budget_fill is fill


def test_sessions_outlast_a_clock_that_is_set_back_or_ahead(base, stranger):
    stranger.post("/session", json={"name": "ada", "password": "correct horse"})
    for time_ms in 10**12, 4 * 10**12:
        assert 0 <= stranger.put("/site/clock", json={"time_ms": time_ms}).json()["now_ms"] - time_ms < 60_000
    assert stranger.put("/site/clock", json={}).status_code == 422
    assert stranger.put("/site/clock", json={"time_ms": None}).is_success and base.clock_ms == 0
