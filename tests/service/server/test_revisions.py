"""Requests from a newer client, and answers from an older server."""

import grpc
import pytest

from mcnoma import McnomaError, Problem, Retransmission
from mcnoma.v1 import allocator_pb2 as pb
from mcnoma.wire import decode, encode, trace
from mcnoma.wire.framing import delimited
from mcnoma_client.rpc.revisions import honoured
from tests.support.antennas import fair_slot
from tests.support.servers import mcnoma
from tests.support.slots import at_equal_power, nr_slot

FIELD_99 = b"\x98\x06\x01"
SLOT = Problem([[90, 90], [3, 3]], noise_power_w=1, power_budget_w=4, weights=[1, 2])
RESENDING = SLOT.replace(mcs_table="nr-256qam", retransmissions=[Retransmission(1, 2, [0])])


def request():
    return pb.AllocateRequest.FromString(encode.request(RESENDING))


@pytest.mark.parametrize(
    "path", ["problem", "problem.csi", "problem.mcs_table", "problem.retransmissions[0]"]
)
def test_an_unknown_field_in_a_problem_is_refused_by_its_number(server, path):
    sent = part = request()
    for name in path.removesuffix("[0]").split("."):
        part = getattr(part, name)
    (part[0] if path.endswith("]") else part).MergeFromString(FIELD_99)
    layers = [pb.Layer(user=[0, 0], power_w=[1, 1])]
    audit = pb.AuditRequest(problem=sent.problem, allocation=pb.Allocation(layers=layers))
    with server.stub() as stub:
        for call, message in (stub.Allocate, sent), (stub.Audit, audit):
            with pytest.raises(grpc.RpcError) as refused:
                call(message)
            assert refused.value.code() == grpc.StatusCode.INVALID_ARGUMENT
            assert refused.value.details().startswith(f"{path}: holds an unknown field 99.")
        (batched,) = stub.AllocateBatch(pb.AllocateBatchRequest(requests=[sent])).outcomes
        (streamed,) = stub.AllocateStream(iter([sent]))
    assert "field 99" in batched.error.message and "field 99" in streamed.error.message


@pytest.mark.parametrize(
    ("part", "name", "number"),
    [("", "sinr_mapping", 19), ("csi", "kind", 3), ("mcs_table", "standard", 1)],
)
def test_an_unknown_enum_value_is_refused_by_its_fields_number(server, part, name, number):
    sent = request()
    setattr(getattr(sent.problem, part, sent.problem), name, 77)
    with (
        server.stub() as stub,
        pytest.raises(grpc.RpcError, match=f"{name}: .* got 77 in field {number}"),
    ):
        stub.Allocate(sent)


def test_unknown_fields_elsewhere_are_harmless_and_the_answer_has_the_revision(server):
    sent = request()
    sent.MergeFromString(FIELD_99)
    sent.options.MergeFromString(FIELD_99)
    with server.stub() as stub:
        assert stub.Allocate(sent).schema_revision == 5


def test_a_trace_opens_though_its_server_ignored_a_field(client, tmp_path):
    asked, answer = (
        encode.request(SLOT) + delimited(1, FIELD_99),
        encode.response(client.allocate(SLOT)),
    )
    (path := tmp_path / "old.mctrace").write_bytes(
        trace.HEADER + trace.pack(trace.Record(0, asked, answer))
    )
    assert mcnoma("audit", path, "--max-loss", 0.01).returncode == 0
    with pytest.raises(McnomaError, match="field 99"):
        decode.request(asked)


@pytest.mark.parametrize(
    ("problem", "field", "without"),
    [
        (SLOT.replace(evm=0.03), "evm", {"evm": 0}),
        (
            SLOT.replace(residual_interference=0.001),
            "residual_interference",
            {"residual_interference": None},
        ),
        (SLOT.replace(mcs_table="nr-256qam"), "mcs_table", {"mcs_table": None}),
        (RESENDING, "retransmissions", {"retransmissions": None}),
        (
            RESENDING.replace(min_rate=[1, 0], weights=[1, 0]),
            "retransmissions",
            {"retransmissions": None},
        ),
    ],
)
def test_an_answer_without_a_revision_is_judged_by_what_it_shows(client, problem, field, without):
    followed, ignored = client.allocate(problem), client.allocate(problem.replace(**without))
    followed.schema_revision = ignored.schema_revision = 0
    assert honoured(problem, followed) is followed
    with pytest.raises(McnomaError, match=f"{field}: the server ignored it"):
        honoured(problem, ignored)


def test_wide_gaps_are_counted_by_the_kind_of_slot(server, client, rng):
    def wide():
        server.wait_until_idle()
        return server.metric("mcnoma_wide_gaps_total")

    before, flat = wide(), at_equal_power(nr_slot(rng, 16, 18, sinr_mapping="eesm"))
    results = client.allocate_batch([flat, fair_slot(rng, 16, 18, 4, False)])
    assert min(each.relative_gap for each in results) > 0.05 and wide() == before
    assert client.allocate(SLOT.replace(min_rate=[0, 1e3])).relative_gap > 0.05
    assert wide() == before + 1
