from eegshift.cli.terminal import print_comparisons
from eegshift.report.comparison import gather


def test_a_narrow_terminal_keeps_every_letter_of_a_name(stored, sweep, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    name = "tangent_ensemble_with_euclidean_recentring weight=0.3"
    print_comparisons(gather([sweep], {stored("a", [0.75]): name})[0])
    words = capsys.readouterr().out.split("─")[-1].split()
    assert "75.0" in words
    assert "".join(word for word in words if word not in ("1", "75.0")) == name.replace(" ", "")


def test_each_protocol_has_its_own_table_and_subjects_count_equally(stored, sweep, capsys):
    stored("a", [0.5, 1.0])
    stored("a", [0.7], seed=1)
    stored("a", [0.9], protocol="calibrated")
    print_comparisons(gather([sweep])[0])
    loso, calibrated = capsys.readouterr().out.split("toy, protocol calibrated")
    assert loso.split()[-4:] == ["a", "2", "3", "80.0"]
    assert calibrated.split()[-4:] == ["a", "1", "1", "90.0"]
