"""The paper's customized DNL, or dynamic network loading: step 2 of Algorithm Two.

It is the standard DNL with constraint (3') relaxed, so no vehicle waits for a light. Algorithm
Two counts who enters each signal link in it, and prices the entries that the lights do not allow.
"""

import numpy as np

from hpcsignal.dnl.capacity import VEHICLE
from hpcsignal.dnl.traffic import Network, Traffic
from hpcsignal.model.scenario import NO_SIGNAL


def customized_traffic(traffic: Traffic) -> Traffic:
    """Return the traffic of the customized DNL: signal links keep only their storage.

    Section 6.1 of the paper: constraints (4) to (7) hold, and (3') does not.
    """
    links, caps, steps = traffic.network
    links = links.copy()
    controlled = links["signal"] != NO_SIGNAL
    links["signal"][controlled] = NO_SIGNAL
    links["first_cap"][controlled] = len(caps)
    links["incidents"][controlled] = 0
    unlimited = np.array([2**31 - 1 - VEHICLE], np.int32)
    return traffic._replace(network=Network(links, np.concatenate([caps, unlimited]), steps))
