# Every target sets up what it needs in .venv. With a sourced ROS it uses that; without, rclpy's wheels from PyPI.
PYTHON ?= python3
TORCH ?= torch==2.13.0
# For the CPU build of torch: make demo TORCH_INDEX=https://download.pytorch.org/whl/cpu
TORCH_INDEX ?=
BIN := .venv/bin
LOCAL := .ci/loopback
BUILD := setup.py $(wildcard feasibn_ros/kernels/*pp)
POLICIES := unicycle double_integrator turtlebot3
PRESETS := turtlebot3_burger turtlebot3_waffle_pi turtlebot4 jackal

ifdef ROS_DISTRO
VENV_FLAGS := --system-site-packages
TRAIN_EXTRAS := train
TEST_EXTRAS := qpth,checks
RUN_EXTRAS :=
else
TRAIN_EXTRAS := train,ros
TEST_EXTRAS := test
RUN_EXTRAS := [ros]
INTERFACES := .venv/interfaces.stamp
endif

.PHONY: demo mission studio test interfaces lint policies weights

demo: .venv/train.stamp
	mkdir -p out
	$(BIN)/feasibn train unicycle -o out/unicycle.npz
	$(LOCAL) $(BIN)/feasibn run out/unicycle.npz

mission: .venv/run.stamp
	$(LOCAL) $(BIN)/feasibn run closed_door

studio: .venv/studio.stamp
	$(BIN)/feasibn studio $(SITE)

# The tests start many processes, which need not each compile the package. Node tests often wait, so three workers fill
# two cores. Gazebo needs both, so it runs by itself.
test: .venv/test.stamp interfaces
	$(BIN)/python -m compileall -q feasibn_ros
	OMP_NUM_THREADS=1 $(LOCAL) $(BIN)/python -m pytest -n 3 --dist worksteal -m "not gazebo" $(PYTEST_FLAGS)
	$(if $(GAZEBO),OMP_NUM_THREADS=1 $(LOCAL) $(BIN)/python -m pytest -m gazebo)

interfaces: $(INTERFACES)

lint: .venv/lint.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy feasibn_ros

policies: .venv/train.stamp
	for name in $(POLICIES); do $(BIN)/feasibn train $$name -o feasibn_ros/bundled/$$name.npz || exit 1; done

weights: .venv/train.stamp
	$(BIN)/feasibn train --robot $(PRESETS) -o feasibn_ros/bundled/weights/presets.npz

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV_FLAGS) .venv

.venv/run.stamp: $(BUILD) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".$(RUN_EXTRAS)"
	touch $@

.venv/studio.stamp: $(BUILD) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[studio]"
	touch $@

.venv/torch.stamp: | $(BIN)/pip
	$(BIN)/pip install --quiet "$(TORCH)" $(if $(TORCH_INDEX),--index-url "$(TORCH_INDEX)")
	touch $@

.venv/train.stamp: $(BUILD) .venv/torch.stamp
	$(BIN)/pip install --quiet --editable ".[$(TRAIN_EXTRAS)]"
	touch $@ .venv/run.stamp

.venv/test.stamp: $(BUILD) .venv/torch.stamp
	$(BIN)/pip install --quiet --editable ".[$(TEST_EXTRAS)]"
	touch $@ .venv/train.stamp .venv/run.stamp .venv/studio.stamp

.venv/lint.stamp: | .venv/test.stamp
	$(BIN)/pip install --quiet ruff mypy types-PyYAML
	touch $@

.venv/interfaces.stamp: $(wildcard feasibn_msgs/*/* test/interfaces/*/*/*) | .venv/test.stamp
	if command -v cmake >/dev/null; then .ci/interfaces && touch $@; else echo "no cmake: the tests of TF and actions will skip"; fi
