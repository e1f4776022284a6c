from harcube.flows.runtime.progress import Progress


def test_a_stage_that_has_just_begun_promises_no_time(capsys):
    Progress(visible=True).show("Cells", 0.001, "0 of 9")
    assert capsys.readouterr().err == "Cells: 0 of 9\n"
