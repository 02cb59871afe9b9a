import rtoloop as rl

NAMES = "<script>window.hacked = 1</script>", "=1+1", "../x $\\frac$ %{y}"
INPUT = '<a href="page.html">u</a>'


class Hostile(rl.Plant):
    time_unit = "min"
    sample_time = "1 min"
    stand_in = "<img src=x onerror='window.hacked = 1'>"

    def declare(self, m):
        x, u = m.state("=x", 1.0, "<b>kg</b>", scale=1.0), m.input(INPUT, 1.0, "$/$", min=-5, max=5)
        m.derivative(x, (u + m.disturbance("../d", 0.0, span=(-1, 1)) - x) / 5)
        m.measure(x, noise=0.01)
        m.limit(x, max=3.0)
        m.profit(1 - (x - 2) ** 2 - u**2, "$")
