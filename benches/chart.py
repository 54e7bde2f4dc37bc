"""Draws the latency table of docs/performance.md, so that the figures stand in one place.

python3 benches/chart.py > docs/latency.svg
"""

import math
import re
from pathlib import Path

SERIES = [("Floor", "#8b949e"), ("hypergate", "#2f81f7"), ("Fork", "#db6d28")]
LEFT, WIDTH, TOP, ROW, DECADES = 130, 560, 44, 26, range(-1, 5)


def read_table() -> list[dict[str, str]]:
    lines = (Path(__file__).parent.parent / "docs/performance.md").read_text().splitlines()
    start = next(number for number, line in enumerate(lines) if line.startswith("| Scenario | Floor"))
    names, _, *rows = [[cell.strip() for cell in line.split("|")] for line in lines[start : lines.index("", start)]]
    return [dict(zip(names, row, strict=True)) for row in rows]


def x(milliseconds: float) -> int:
    return round(LEFT + WIDTH * (math.log10(milliseconds) - DECADES[0]) / (len(DECADES) - 1))


def main() -> None:
    rows = read_table()
    bottom = TOP + ROW * len(rows)
    print(f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 {bottom + 44}" font-family="sans-serif"')
    print('     font-size="13" fill="#57606a"><rect width="100%" height="100%" fill="#fff"/>')
    for place, (name, colour) in enumerate(SERIES):
        left = LEFT + 110 * place
        print(f'<circle cx="{left}" cy="18" r="5" fill="{colour}"/><text x="{left + 10}" y="22">{name}</text>')
    for decade in DECADES:
        at = x(10**decade)
        print(f'<path d="M{at} {TOP - 6}V{bottom}" stroke="#d8dee4"/>')
        print(f'<text x="{at}" y="{bottom + 16}" text-anchor="middle">{10**decade:,}</text>')
    print(f'<text x="{LEFT + WIDTH // 2}" y="{bottom + 36}" text-anchor="middle">median milliseconds</text>')
    for place, row in enumerate(rows):
        y = TOP + ROW * place + 10
        print(f'<text x="{LEFT - 12}" y="{y + 4}" text-anchor="end">{row["Scenario"]}</text>')
        for name, colour in SERIES:
            if figure := re.match(r"[\d,.]+", row[name]):
                print(f'<circle cx="{x(float(figure[0].replace(",", "")))}" cy="{y}" r="5" fill="{colour}"/>')
    print("</svg>")


if __name__ == "__main__":
    main()
