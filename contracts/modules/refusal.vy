# pragma version 0.4.3
"""
@title Reasons for a refusal
@dev A reason reads "RULE cause figure figure ...". The node turns it into a sentence.
"""


@internal
@pure
def because(cause: String[32], figures: DynArray[uint256, 4]) -> String[352]:
    reason: String[352] = cause
    for figure: uint256 in figures:
        reason = convert(concat(reason, " ", uint2str(figure)), String[352])
    return reason
