"""An independent batch solve of the paper's circulation, by OR-Tools."""

from ortools.graph.python.min_cost_flow import SimpleMinCostFlow


def batch_optimum(ends, links):
    """`ends` maps a node to (enter, exit, include, optional); `links` maps (tail, head) to a cost."""
    flow = SimpleMinCostFlow()
    source, forced = 0, 0
    for node, (enter, exit_, include, optional) in ends.items():
        head, tail = 2 * node + 1, 2 * node + 2
        flow.add_arc_with_capacity_and_unit_cost(source, head, 1, enter)
        flow.add_arc_with_capacity_and_unit_cost(tail, source, 1, exit_)
        if optional:
            flow.add_arc_with_capacity_and_unit_cost(head, tail, 1, include)
        else:
            flow.set_node_supply(head, -1)
            flow.set_node_supply(tail, 1)
            forced += include
    for (tail, head), cost in links.items():
        if tail in ends and head in ends:
            flow.add_arc_with_capacity_and_unit_cost(2 * tail + 2, 2 * head + 1, 1, cost)
    assert flow.solve() == flow.OPTIMAL
    return flow.optimal_cost() + forced


def circulation_cost(ends, links, choices):
    """The cost of the circulation in which each head has made its choice, checked to be feasible."""
    taken = [choice for choice in choices.values() if choice != -1]
    assert len(taken) == len(set(taken)), "two heads took one tail"
    assert set(taken) <= set(ends)
    taken, total = set(taken), 0
    for node, (enter, exit_, include, optional) in ends.items():
        if choices[node] == node:
            assert optional
            continue
        total += include + (enter if choices[node] == -1 else links[choices[node], node])
        total += 0 if node in taken else exit_
    return total
