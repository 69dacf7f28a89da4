from eegshift.cli.terminal import print_comparisons
from eegshift.report.comparison import gather

PAPER = {"experiment": "msdan_iva", "data.window": [0, 4], "trainer.max_epochs": 80}
TRAINED = [{"step": 1}]


def test_shared_settings_leave_the_names(stored, sweep):
    zeros = {"aligner.class_mmd.weight": 0, "aligner.time_mmd.weight": 0}
    config = {"protocol": {}, "aligner": {"class_mmd": {"weight": 0}, "time_mmd": {"weight": 0}}}
    stored("msdan", [0.8], changed=PAPER)
    stored("msdan", [0.7], changed=PAPER | zeros, config=config)
    stored("msdan", [0.6], changed=PAPER | {"aligner.time_mmd.weight": 0})
    stored("custom", [0.5], changed=PAPER | {"method.model._target_": "my_lab.Mine"})
    stored("csp_lda", [0.4], changed={"experiment": "msdan_iva", "data.window": [0, 4]})
    (comparison,), _ = gather([sweep])
    assert comparison.shared == PAPER
    assert [entry.label for entry in comparison.ranked] == [
        "msdan",
        "msdan (weight 0)",
        "msdan time_mmd.weight=0",
        "custom Mine",
        "csp_lda",
    ]


def test_a_setting_that_one_network_lacks_is_not_shared(stored, sweep):
    config = {"protocol": {}, "aligner": {}}
    for method, changed in (("a", {"batch_size": 8}), ("b", {"batch_size": 8}), ("c", {})):
        stored(method, [0.5], changed=changed, history=TRAINED, config=config)
    assert [entry.label for entry in gather([sweep])[0][0].entries] == [
        "a batch_size=8",
        "b batch_size=8",
        "c",
    ]


def test_a_studys_values_are_rounded_and_no_two_names_are_the_same(stored, sweep):
    for lr in (0.0031622776601683794, 0.012345678, 0.012345679):
        stored("dann", [0.5], changed={"optimizer.lr": lr})
    stored("dann", [0.5], changed={f"method.a_long_name_{i}": i for i in range(4)})
    labels = [entry.label for entry in gather([sweep])[0][0].entries]
    assert labels == ["dann lr=0.003162", "dann #1", "dann #2", "dann #3"]


def test_the_terminal_says_what_a_numbered_name_stands_for(stored, sweep, capsys):
    stored("dann", [0.5], changed={"batch_size": 8})
    stored("dann", [0.6], changed={"method.a_very_long_name": 1, "method.another_very_long_name": 2})
    print_comparisons(gather([sweep])[0])
    keys = [line for line in capsys.readouterr().out.splitlines() if line.startswith("dann")]
    assert keys == ["dann #1: method.a_very_long_name=1 method.another_very_long_name=2"]
