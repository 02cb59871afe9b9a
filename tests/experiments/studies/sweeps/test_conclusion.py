from rtoloop.experiments.studies.sweeps.conclusion import conclusions


def summary(score, better, unranked=""):
    means = [
        {"settings": {}, "strategy": name, "mean": mean, "unranked": name == unranked}
        for name, mean in {"a": 3.0, "b": 1.0, "c": 1.1}.items()
    ]
    differences = [
        {"settings": {}, "strategy": one, "baseline": other, "low": 0.0, "better": winner}
        for (one, other), winner in better.items()
    ]
    return {"score": score, "means": means, "differences": differences}


def test_a_lead_is_clear_only_where_the_paired_difference_is():
    assert conclusions(summary("loss", {"ba": "b", "ca": "c", "cb": None})) == [
        "The order by mean loss is b, c, a. b is clearly better than a. "
        "These seeds do not tell b from c."
    ]


def test_profit_ranks_the_other_way_and_the_unranked_are_left_out():
    assert conclusions(summary("profit", {}, unranked="c")) == ["The order by mean profit is a, b."]
