import gzip

import pytest

from rulecache.errors import InputError
from rulecache.formats.traces.edges import read_edges
from rulecache.formats.traces.items import read_items


@pytest.mark.parametrize(
    "content",
    [
        "a\nb c\na\n",
        '# names\r\n"a"\r\n\r\n  b c,,\r\n,,\r\na # again',
        "a\nb c\na".encode("utf-16"),
        gzip.compress(b"0;a\n1;b c\n2;a\n\n\n"),
        "Monday\n\ntimestamp,object_id\n0.5,a\n# no step\n7, b c\n9,a,\n",
        'sep=;\n"0";"a"\n"1";"b c"\n"2";"a"\n',
        "time,name\nNaN,a\n,b c\n1e3,a\n",
        "0,5;a\n1,5;b c\n2;a\n",
        "0\ta\n1\tb c\n2\ta\n",
    ],
)
def test_ways_to_write_three_requests(saved, content):
    assert [item[1:] for item in read_items(saved(content))] == [
        (0, name, False) for name in ("a", "b c", "a")
    ]


def test_idle_steps_and_updates(saved):
    assert list(read_items(saved("0;a\n\n;\n3;\n4;b\n4;!a\n5;a\n"))) == [
        (1, 0, "a", False),
        (5, 3, "b", False),
        (6, 0, "a", True),
        (7, 0, "a", False),
    ]


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("0;a\n1;b\nc\n", 3, "expected a timestamp and a name"),
        ("0;a\nb\n2;c\n3;d\n", 2, "expected a timestamp and a name"),
        ("NaN;a\n1;b\n2;c\n", 1, "or the header"),
        ("0;a;1500\n", 1, "expected a timestamp and a name"),
        ("src,dst\n198.18.0.1,198.18.0.2\n", 1, "name the RULES"),
        ("1 2 3 4 6\n1 2 3 4 17\n", 1, "not the columns"),
        ("a,b\nb,c\n", 1, "not the columns"),
        ("a\n!\n", 2, "needs the name"),
        ("a\ncafé\n".encode("latin-1"), 2, "not UTF-8"),
        (b"\xd4\xc3\xb2\xa1" + bytes(20), None, "name the RULES"),
    ],
)
def test_faulty_item_traces(saved, content, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        list(read_items(saved(content)))
    assert caught.value.line == line


@pytest.mark.parametrize(
    "content",
    [
        'a b\na  "c d"\ne\na b\n',
        "\ufeffSource,Target\r\na,b\r\n,\r\na, c d\r\ne,\r\n",
        'sep=;\n"item";"depends on"\n"a";"b"\n"a";"c d";\n"e";""\n',
        "a\tb\na\tc d\ne # alone",
        'a -> b\na "c d" {}\ne',
        "a,b\n,a,c d\n;e;\n",
        "Monday report\ntarget,source\nb,a\nc d,a\n,e\n",
    ],
)
def test_ways_to_write_an_edge_list(saved, content):
    graph = read_edges(saved(content)).graph
    found = {graph.name(entry): list(map(graph.name, graph.dependencies(entry))) for entry in graph.entries()}
    assert found == {"a": ["b", "c d"], "b": [], "c d": [], "e": []}


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("x a\na b\nc a\n\nb c\nc y\n", 5, "cycle: 'b' -> 'c' -> 'a' -> 'b'$"),
        ("a a\n", 1, "cycle: 'a' -> 'a'"),
        ("".join(f"{n} {(n + 1) % 5000}\n" for n in range(5000)), 5000, r"\(4,994 more\) -> '4999'$"),
        ("Monday report\na,b\n", 1, "one name or two"),
        ('a,"b\nc"\n', 1, "not closed"),
        ("caf\xe9 cafe\u0301\n", 1, "cycle"),
        ("a b\na b c\n", 2, "3 names"),
        ("# nothing\n", None, "no items"),
    ],
    ids=range(8),
)
def test_faulty_edge_lists(saved, content, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_edges(saved(content))
    assert caught.value.line == line
