import gzip

import pytest

from rulecache.errors import InputError
from rulecache.formats.traces.packets import read_trace
from rulecache.table.fields import make_header

WEB = make_header(eth_type=0x800, ipv4_src=0xC6120001, ipv4_dst=0xC6130002, ip_proto=6, tcp_src=9, tcp_dst=80)


@pytest.mark.parametrize(
    "content",
    [
        "time,src,dst,proto,sport,dport\n0.5,198.18.0.1,198.19.0.2,6,9,80\n",
        "DPort; SPort; Proto; Dst; Src\r\n\r\n80; 9; TCP; 198.19.0.2; 198.18.0.1\r\n;;;;\r\n",
        "time;src;dst;proto;sport;dport\n;198.18.0.1;198.19.0.2;6;9;80\n",
        "time\tsrc\tdst\tproto\tsport\tdport\n\t198.18.0.1\t198.19.0.2\t6\t9\t80\n",
        "time,src,dst,proto,sport,dport\n#N/A,198.18.0.1,198.19.0.2,6,9.0,80.0\n",
        'Monday\n"time","src","dst","proto","sport","dport",\n"0,5","198.18.0.1","198.19.0.2",6,9,80,\n',
        "src,dst,proto,sport,dport\n198.18.0.1,198.19.0.2,6,9,80".encode("utf-16"),
        gzip.compress(b"3323068417\t3323133954\t9\t80\t6\t4294967295\t17\n"),
        "# DPDK\n0xc6120001 0xc6130002 9 80 6 0\n",
    ],
)
def test_ways_to_write_a_packet(saved, content):
    assert list(read_trace(saved(content))) == [WEB]


def test_absent_columns_are_zero(saved):
    assert list(read_trace(saved("in_port,dst\n3,2001:db8::1\n,198.18.0.0\n"))) == [
        make_header(in_port=3, eth_type=0x86DD, ipv6_dst=0x20010DB8 << 96 | 1),
        make_header(eth_type=0x800, ipv4_dst=0xC6120000),
    ]


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", None, "no packets"),
        ("198.18.0.1,198.19.0.2\n", 1, "expected a header row"),
        ("src,dts\n", 1, "did you mean 'dst'"),
        ("dst,dst\n", 1, "twice"),
        ("src,dst\n198.18.0.1\n", 2, "1 cells"),
        ("dst\n198.18.0.1,6\n", 2, "2 cells"),
        (",dst\n7,198.18.0.1\n", 2, "no name"),
        ("src,dst\n198.18.0.1,2001:db8::1\n", 2, "different IP versions"),
        ("dst,dport\n198.18.0.1,80\n", 2, "needs its protocol"),
        ("proto,dport\n6,4.000\n", 2, "must be a number"),
        ("dst\n\n198.018.0.1\n", 3, "leading zero"),
        ("1 2 3 4 6\n1 2 3\n", 2, "expected source"),
    ],
)
def test_faulty_traces(saved, content, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        list(read_trace(saved(content)))
    assert caught.value.line == line


def test_packets_come_before_the_end_is_read(saved):
    packed = gzip.compress(b"dst\n" + b"198.18.0.1\n" * 100_000)
    headers = read_trace(saved(packed[:-4]))
    assert next(headers) == make_header(eth_type=0x800, ipv4_dst=0xC6120001)
    with pytest.raises(InputError, match="truncated"):
        list(headers)
