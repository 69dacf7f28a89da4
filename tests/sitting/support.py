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
    session = Session.next_in(folder, SIMULATED)
    Recorder(
        amplifier, design.plan(random), viewer or Viewer(), session, feedback=feedback(amplifier)
    ).record()
    return folder
