"""A SIB1 that gives every typed field a value other than its default."""

from ntnfix.ntn_core.nr.rrc import sib1

CARRIER = sib1.Carrier(120e3, 3, 66)
CELL = sib1.Sib1(
    plmns=(sib1.Plmn("001", "01"), sib1.Plmn("901", "170")),
    cell_identity=2**36 - 2,
    tracking_area=77,
    band=511,
    offset_to_point_a=24,
    carriers=(CARRIER,),
    bwp=sib1.Carrier(120e3, 5, 48),
    ssb_indices=(0, 3, 16, 19),
    ssb_period_s=0.16,
    ssb_power_dbm=-7,
    coreset=sib1.CommonCoreset(1, (0, 1, 4), 2, 2, 3, 17, 900, True),
    search_spaces=(sib1.SearchSpace(1), sib1.SearchSpace(3, 1, 10, 4, 3, (0, 7), (0, 0, 2, 1, 0))),
    si_search_space_id=3,
    ra_search_space_id=1,
    time_allocations=(sib1.TimeAllocation(2, 12), sib1.TimeAllocation(9, 4, "B", 1)),
    si_window_slots=40,
    si_messages=(sib1.SiMessage(("sib2", "sib10"), 64, 1, False), sib1.SiMessage(("sib19", "sib25"), 16, 3)),
    uplink=sib1.Uplink(
        (CARRIER,),
        CARRIER,
        511,
        29_000_040_000.0,
        sib1.RachConfig(260, 571, 9, 3, 120e3, 2, 4, -100, 4, 50, 160, 40, 4, 10, "A", 0.016, 6, True),
        30,
        sib1.PuschConfig((sib1.UplinkTimeAllocation(0, 14), sib1.UplinkTimeAllocation(2, 9, "B", 0)), True),
        sib1.PucchConfig(11, "enable", 1000),
        2.56,
    ),
    ta_offset_tc=39936,
    barred_for_ntn=False,
    barred_for_fixed_vsat=False,
    barred_for_mobile_vsat=True,
)
