# Every target sets up what it needs in .venv. With a sourced ROS it uses that; without, rclpy's wheels from PyPI.
PYTHON ?= python3
TORCH ?= torch==2.13.0
BIN := .venv/bin
LOCAL := .ci/loopback
POLICIES := unicycle double_integrator turtlebot3

ifdef ROS_DISTRO
VENV_FLAGS := --system-site-packages
TRAIN_EXTRAS := train
TEST_EXTRAS := qpth,checks
else
TRAIN_EXTRAS := train,ros
TEST_EXTRAS := test
endif

.PHONY: demo test lint policies

demo: .venv/train.stamp
	mkdir -p out
	$(BIN)/feasibn train unicycle -o out/unicycle.npz
	$(LOCAL) $(BIN)/feasibn run out/unicycle.npz

test: .venv/test.stamp
	OMP_NUM_THREADS=1 $(LOCAL) $(BIN)/python -m pytest -n 2 $(PYTEST_FLAGS)

lint: .venv/test.stamp
	$(BIN)/pip install --quiet ruff mypy types-PyYAML
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy feasibn_ros

policies: .venv/train.stamp
	for name in $(POLICIES); do $(BIN)/feasibn train $$name -o feasibn_ros/bundled/$$name.npz || exit 1; done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV_FLAGS) .venv

.venv/train.stamp: setup.py | $(BIN)/pip
	$(BIN)/pip install --quiet "$(TORCH)" --editable ".[$(TRAIN_EXTRAS)]"
	touch $@

.venv/test.stamp: setup.py | $(BIN)/pip
	$(BIN)/pip install --quiet "$(TORCH)" --editable ".[$(TEST_EXTRAS)]"
	touch $@ .venv/train.stamp
