"""The screen on Dask, at a small size."""

import numpy as np
import pandas as pd
import pytest
import screen
from distributed import Client


@pytest.mark.exhaustive
def test_a_screen_reports_bad_data_and_does_not_depend_on_its_workers():
    table = screen.simulate(5)
    rising = table["compound"] == "C0004"
    table.loc[rising, "response"] = 200 - table["response"][rising]
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        screen.warm_up(client)
        found = screen.screen(table, client, show_progress=False)
    for name in ("C0002", "C0000"):  # In another process and order.
        alone = pd.Series(screen.fit_compound(name, table[table["compound"] == name])).dropna()
        assert alone.to_dict() == found.loc[name].dropna().to_dict()

    assert found["error"].notna().tolist() == [False, False, False, True, False]
    assert "missing value" in found["error"]["C0003"]
    assert "contradict the shape" in found["warnings"]["C0004"]
    good = found[:3]
    assert (good["rhat"] <= 1.01).all() and (good["ess"] >= 400).all()
    assert (good["low"] < good["ed50"]).all() and (good["ed50"] < good["high"]).all()
    for name, row in good.iterrows():
        means = table[table["compound"] == name].groupby("dose")["response"].mean()
        nearest = abs(means - (means.iloc[0] + means.iloc[-1]) / 2).idxmin()
        assert abs(np.log10(row["ed50"] / nearest)) < 0.5
