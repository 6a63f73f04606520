import tomllib

import pytest
import tomlkit

from deploy.testbed import ROOT
from deploy.testbed.inventory import read_inventory
from protocols.errors import InvalidInput
from trustnode.daemon.settings import load_settings

ONE = '[hosts]\na = { address = "10.0.0.1" }\n'


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "hosts.toml").write_text(text, encoding=encoding)
    return read_inventory(tmp_path / "hosts.toml")


def test_the_example_gives_settings_that_the_daemon_reads(tmp_path):
    inventory = read_inventory(ROOT / "deploy/inventory.example.toml")
    _, beta, gamma, laptop = inventory.hosts
    assert (beta.ssh_user, beta.sudo, gamma.ssh_user, gamma.sudo) == ("root", False, "admin", True)
    (tmp_path / "node.toml").write_text(tomlkit.dumps(inventory.node_settings(gamma)))
    settings = load_settings(tmp_path / "node.toml", {})
    assert (settings["listen"], settings["advertise"]) == ("0.0.0.0:17468", "198.51.100.30:17468")
    assert settings["bootstrap"] == ["203.0.113.10:7468", "203.0.113.20:7468"]
    assert inventory.node_settings(laptop)["client"]


def test_a_client_of_an_ipv6_network_listens_on_ipv6(tmp_path):
    inventory = read(tmp_path, '[hosts]\na.address = "FD00:0::1"\nb.client = true')
    settings = inventory.node_settings(inventory.hosts[1])
    assert (settings["listen"], settings["bootstrap"]) == ("[::]:7468", ["[fd00::1]:7468"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_from_windows_and_paths_beside_them(tmp_path, encoding):
    inventory = read(tmp_path, f'[defaults]\nssh_key = "clé"\n{ONE}', encoding)
    assert inventory.hosts[0].ssh_key == str(tmp_path / "clé")


def test_any_network_key_reaches_the_node_unchanged():
    table = {"network_key": 'a"\\ $HOME\n\x7f é😀', "identity_work": 3, "solve_fctrust": True}
    assert tomllib.loads(tomlkit.dumps(table)) == table


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "a host in .hosts. that is no client"),
        ("[hosts", "not valid TOML"),
        ("hosts = ['a']", "hosts in the file must be a table"),
        ('[hosts]\na = "10.0.0.1"', "the host a must be a table"),
        ('[hosts]\na.example.address = "10.0.0.1"', "dots needs quotes"),
        ('[hosts]\na.address = "a.example"', "needs an IP address"),
        ('[hosts]\na.address = "fe80::1%;reboot"', "needs an IP address"),
        ('[hosts]\n"../a".address = "10.0.0.1"', "a host's name"),
        (ONE + 'b.address = "10.0.0.1"', "two hosts have the address"),
        (ONE + 'b.address = "fd00::1"', "all IPv4 or all IPv6"),
        (ONE + "[defaults]\nport = 0", "from 1 to 65535"),
        (ONE + '[defaults]\nsudo = "no"', "true or false"),
        (ONE + "[node]\nlisten = 'x'", "unknown key 'listen'"),
        (ONE + "[node]\nidentity_work = 999", "identity_work"),
    ],
)
def test_mistakes_are_named(tmp_path, text, cause):
    with pytest.raises(InvalidInput, match=cause):
        read(tmp_path, text)


def test_an_unknown_host_is_not_taken_for_none(tmp_path):
    with pytest.raises(InvalidInput, match="no host 'b'"):
        read(tmp_path, ONE).only(["a", "b"])
