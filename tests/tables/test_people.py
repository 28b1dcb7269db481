from eegx.bids.helpers import read_person, read_table


def test_an_odd_cell_costs_only_itself(tmp_path):
    (tmp_path / "people.csv").write_text("subject,sex,age\n1,female,20-25\n2,yes,31\n3,M,40\n")
    facts, warnings = zip(*map(read_person, read_table(tmp_path / "people.csv", ["subject"])), strict=True)
    assert facts == ({"sex": "F"}, {"age": 31}, {"sex": "M", "age": 40})
    assert "line 2" in warnings[0][0] and "line 3" in warnings[1][0] and warnings[2] == []
