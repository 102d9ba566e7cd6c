import contextlib
import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feasibn_ros import Controller, InputError
from feasibn_ros.control.tracker.policy import Policy

from support import ROOT, drive

FIXTURE = ROOT / "test/fixtures/format_1.npz"


def rewritten(path, change=lambda header: None, **arrays):
    contents = dict(np.load(FIXTURE))
    change(header := json.loads(contents["feasibn_policy"].tobytes()))
    np.savez(path, **contents | {"feasibn_policy": np.frombuffer(json.dumps(header).encode(), np.uint8)} | arrays)
    return path


def test_a_policy_of_format_1_opens_whole_and_acts_as_it_did():
    policy = Policy.load(FIXTURE)
    assert policy.verified
    assert policy.mission.regions["walls"].shape.grid.cells.shape == (80, 112)
    recorded = np.loadtxt(FIXTURE.with_suffix(".csv"), delimiter=",")
    assert np.array([step.u for step in drive(policy, [0.05, -0.05, 0.3, 0])[2]])[::25] == pytest.approx(
        recorded, abs=1e-5
    )


def test_saving_loses_nothing(tmp_path):
    Policy.load(FIXTURE).save(tmp_path / "again.npz")
    before, after = np.load(FIXTURE), np.load(tmp_path / "again.npz")
    assert all(np.array_equal(before[name], after[name]) for name in before if name != "feasibn_policy")
    assert Policy.load(tmp_path / "again.npz").plan.tasks == Policy.load(FIXTURE).plan.tasks
    assert [path.name for path in tmp_path.iterdir()] == ["again.npz"]


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file ran code",)


def test_foreign_newer_truncated_and_hostile_files_get_a_clear_message(tmp_path):
    (tmp_path / "text.npz").write_text("robot: {}")
    (tmp_path / "cut.npz").write_bytes(FIXTURE.read_bytes()[:5000])
    np.savez(tmp_path / "foreign.npz", a=np.ones(3))
    with (
        zipfile.ZipFile(rewritten(tmp_path / "bomb.npz"), "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("more.npy", "w") as file,
    ):
        for _ in range(270):
            file.write(bytes(2**20))
    with zipfile.ZipFile(rewritten(tmp_path / "liar.npz"), "a") as archive:
        np.lib.format.write_array_header_1_0(
            file := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        )
        archive.writestr("more.npy", file.getvalue())
    rewritten(tmp_path / "newer.npz", lambda header: header.update(format=2))
    rewritten(tmp_path / "pickle.npz", trap=np.array([Trap()]))
    rewritten(tmp_path / "nan.npz", **{"weights.ref.2.bias": np.full((2, 1), np.nan)})
    expected = {
        "text": "not a feasibn policy",
        "foreign": "not a feasibn policy",
        "cut": "truncated",
        "bomb": "unpacks to more",
        "liar": "damaged",
        "newer": "format 2 is newer",
        "pickle": "not of numbers",
        "nan": "not finite",
        "absent": "no such policy",
    }
    for name, message in expected.items():
        with pytest.raises(InputError, match=message):
            Controller.load(tmp_path / f"{name}.npz")


@given(st.data(), st.sampled_from([None, -1, 0, 1e300, "x", [], {}, [1, 2, 3]]))
def test_any_value_in_the_header_gives_a_policy_or_our_error(tmp_path, data, junk):
    def damage(parent):
        while True:
            key = data.draw(st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent))))
            if not (isinstance(parent[key], (dict, list)) and parent[key]) or data.draw(st.integers(0, 4)) == 0:
                parent[key] = junk
                return
            parent = parent[key]

    with contextlib.suppress(InputError):
        assert Controller.load(rewritten(tmp_path / "damaged.npz", damage)).horizon > 0


@given(st.floats(0, 1), st.binary(min_size=1, max_size=4))
def test_any_damaged_byte_gives_a_policy_or_our_error(tmp_path, where, junk):
    data = FIXTURE.read_bytes()
    at = int((1 - where**3) * (len(data) - 4))  # mostly in the directory at the end
    (tmp_path / "damaged.npz").write_bytes(data[:at] + junk + data[at + len(junk) :])
    with contextlib.suppress(InputError):
        assert Controller.load(tmp_path / "damaged.npz").horizon == 50
