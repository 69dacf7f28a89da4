from eegshift.cli.terminal import print_comparisons


def result(target, score, variant="", protocol="loso"):
    names = {"dataset": "physionet", "protocol": protocol, "method": "tangent_ensemble", "variant": variant}
    return names | {"target": target, "balanced_accuracy": score}


def test_a_narrow_terminal_keeps_every_letter_of_a_variant(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    variant = "preprocess.recentre=euclidean aligner.adversarial.weight=0.3"
    print_comparisons([result("a", 0.75, variant)])
    words = capsys.readouterr().out.split("─")[-1].split()
    assert "75.0" in words
    assert "".join(w for w in words if w not in ("1", "75.0")) == f"tangent_ensemble{variant}".replace(
        " ", ""
    )


def test_each_protocol_has_its_own_table_and_subjects_count_equally(capsys):
    print_comparisons(
        [result("a", 0.5), result("a", 0.7), result("b", 1.0), result("a", 0.9, protocol="calibrated")]
    )
    loso, calibrated = capsys.readouterr().out.split("physionet, protocol calibrated")
    assert loso.split()[-4:] == ["tangent_ensemble", "2", "3", "80.0"]
    assert calibrated.split()[-4:] == ["tangent_ensemble", "1", "1", "90.0"]
