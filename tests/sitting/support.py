import math
import queue
import time

import numpy as np

from eegshift.sitting.files import SIMULATED, Session
from eegshift.sitting.plan import Design
from eegshift.sitting.recorder import Recorder
from eegshift.sitting.virtual_amplifiers import SimulatedPerson


class Viewer:
    """In place of the page and its server: goes on from every screen, and draws every cue at once."""

    url = "(no page)"

    def __init__(self, on_screen=lambda screen: None):
        self.messages, self.has_listeners, self.screens = queue.Queue(), True, []
        self._on_screen = on_screen

    def send(self, screen, keep=False):
        self.screens.append(screen)
        self._on_screen(screen)
        self.messages.put({"number": screen["number"], "next": True, "drawn": time.time()})


def record(folder, seed=0, person=SimulatedPerson, viewer=None, feedback=lambda amplifier: None, **settings):
    """A simulated sitting, as fast as it can be made."""
    design, random = Design(**settings), np.random.default_rng(seed)
    amplifier = person(design.classes, random, math.inf)
    with Session.next_in(folder, SIMULATED) as session:
        plan = design.plan(random)
        Recorder(amplifier, plan, viewer or Viewer(), session, feedback=feedback(amplifier)).record()
    return folder


def another_day(n_channels, gain, seed=0):
    """(channels, channels) a simulated change in the signal: of all gains, of each one, and of the mixing."""
    random = np.random.default_rng(seed)
    mixing = np.eye(n_channels) + 0.2 * random.standard_normal((n_channels, n_channels)) / np.sqrt(n_channels)
    return gain * np.exp(0.15 * random.standard_normal((n_channels, 1))) * mixing
