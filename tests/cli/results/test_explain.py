import pytest


def test_the_story_of_a_slip(published):
    cell = published.sql(
        "FROM cells WHERE unit = 'SLIP' AND \"group\" = 'cattle' AND variable = 'live_kg' ORDER BY period"
    ).iloc[-1]
    story = published.command("explain", "--unit", "SLIP", "--group", "cattle", "--period", "2024-12")
    row = next(line.split() for line in story.splitlines() if line.startswith("live_kg"))
    assert row[1:4] == [f"{cell[name]:,.0f}" for name in ("reported", "expected", "value")]
    assert "wrong by a power of ten" in story
    assert "outside its bounds, 250 to 550" in story


def test_the_trail_of_a_late_return(published):
    arguments = ["explain", "--unit", "LATE", "--group", "cattle", "--period", "2024-11"]
    trail = published.command(*arguments).partition("Audit trail\n")[2].splitlines()[:3]
    events = [(line.split()[1], line.split()[3]) for line in trail]
    assert events == [("1,", "published"), ("2,", "received"), ("2,", "published")]
    assert "No return has been received" in published.command(*arguments, "--as-of", 1)


def test_the_plot_names_the_unit_as_text(published, tmp_path):
    published.command("explain", "--unit", "<b>x</b>", "--group", "cattle", "--out", tmp_path / "plot.svg")
    drawn = (tmp_path / "plot.svg").read_text(encoding="utf-8")
    assert "&lt;b&gt;x&lt;/b&gt; (cattle), December 2024" in drawn
    assert "Live weight (kg) per Animals" in drawn


def test_a_unit_with_one_month_and_a_name_that_would_steer_a_terminal(shops, tmp_path):
    unit = "$a_$\x1b[2J"
    story = shops({unit: [3]}).command("explain", "--unit", unit, "--out", tmp_path / "plot.png")
    assert story.startswith("$a_$\\x1b[2J, December 2024")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--unit", "slips"], 'Did you mean "SLIP"'),
        (["--unit", "' OR 1=1 --"], "there is no unit"),
        (["--unit", "SLIP", "--group", "catle"], 'Did you mean "cattle"'),
        (["--unit", "SLIP", "--period", "2019-01"], "is not published"),
        (["--unit", "SLIP", "--out", "plot.txt"], ".png"),
    ],
)
def test_mistakes_are_named(published, arguments, message):
    assert message in published.command("explain", *arguments, status=2)
