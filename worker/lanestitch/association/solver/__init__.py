"""The paper's online minimum-cost circulation, on integers. It knows nothing of vehicles."""
