from tests.support.commands import rulecache

FLOWS = 'in_port="Eth-0",actions=output:eth1,output:LOCAL\n'


def test_check_accepts_names_and_says_so():
    done = rulecache("check", "-", stdin=FLOWS)
    assert done.returncode == 0 and "'Eth-0', 'eth1'" in done.stderr


def test_export_needs_the_numbers(tmp_path):
    done = rulecache("export", "-", stdin=FLOWS)
    assert (done.returncode, done.stdout) == (2, "") and "[port_names]" in done.stderr
    (tmp_path / "c.toml").write_text("[port_names]\nEth-0 = 3\neth1 = 4\n")
    done = rulecache("export", "-", "--config", tmp_path / "c.toml", stdin=FLOWS)
    assert done.stdout == "priority=60000,in_port=3,actions=output:4,local\n"
