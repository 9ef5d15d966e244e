import pytest

from rulecache.openflow.wire.description import has_stale_flow_bug


@pytest.mark.parametrize("version", ["2.13.8", "2.16.90", "2.17.7", "3.0.4", "3.1.0", "3.1.2-4.el9"])
def test_releases_before_the_mended_ones_are_affected(version):
    assert has_stale_flow_bug(version)


@pytest.mark.parametrize("version", ["2.17.8", "2.17.12", "3.0.5", "3.1.3", "3.2.0", "3.10.0", "4.0", "None"])
def test_later_releases_are_not(version):
    assert not has_stale_flow_bug(version)
