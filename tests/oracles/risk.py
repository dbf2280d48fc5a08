"""The measures of risk and the front of some points, by their definitions."""


def measured(risk, costs, chances, own_best):
    if risk == "mean":
        return sum(cost * chance for cost, chance in zip(costs, chances, strict=True))
    if risk == "worst":
        return max(costs)
    if risk == "regret":
        return max(cost - best for cost, best in zip(costs, own_best, strict=True))
    level = float(risk.removeprefix("cvar:"))
    pairs = list(zip(costs, chances, strict=True))
    return min(t + sum(p * max(c - t, 0) for c, p in pairs) / (1 - level) for t in costs)


def unbeaten(points, tolerance=1e-9):
    """Of costs to minimise. Those that differ only by rounding count once."""
    kept = []
    for point in sorted(points, key=lambda each: [float(f"{x:.9g}") for x in each]):
        give = [tolerance * max(abs(x), 1) for x in point]
        if not any(all(map(lambda a, b, g: a <= b + g, each, point, give)) for each in kept):
            kept.append(tuple(point))
    return kept
