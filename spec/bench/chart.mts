// Bars of relative throughput, one panel for each workload.

import { median, quantile } from './figures.mjs';

const [LABELS, PANEL, LONGEST, ROW, TOP] = [280, 200, 150, 30, 76];
const [INK, FAINT, BAR, ACCENT] = ['#1f2328', '#59636e', '#b6bec7', '#1f6feb'];

const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${content}</text>`;

/** `rows` are `{ label, highlighted, panels }`, with one list of samples for each panel. */
export function drawChart({ title, note, panels, rows }) {
  const width = LABELS + PANEL * panels.length;
  const bottom = TOP + ROW * rows.length;
  const height = bottom + 34;
  const unit =
    LONGEST / Math.max(...rows.flatMap((row) => row.panels).map((samples) => quantile(samples, 0.75)));
  const parts = [
    `<title>${title}</title>`,
    `<rect width="${width}" height="${height}" rx="6" fill="#fff"/>`,
    text(16, 30, title, 'font-size="16" font-weight="600"'),
    text(16, height - 12, note, `font-size="11" fill="${FAINT}"`),
    ...panels.map((name, panel) => text(LABELS + PANEL * panel, TOP - 12, name, 'font-weight="600"')),
    ...rows.flatMap((row, index) => drawRow(row, TOP + ROW * index, unit)),
  ];
  const font = `font-family="system-ui, sans-serif" font-size="13" fill="${INK}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" role="img" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" ${font}>\n${parts.join('\n')}\n</svg>\n`;
}

function drawRow({ label, highlighted, panels }, y, unit) {
  const weight = highlighted ? 'font-weight="600"' : '';
  const bars = panels.flatMap((samples, panel) => {
    const left = LABELS + PANEL * panel;
    const [low, middle, high] = [0.25, 0.5, 0.75].map((share) => Math.round(unit * quantile(samples, share)));
    return [
      `<rect x="${left}" y="${y}" width="${middle}" height="20" fill="${highlighted ? ACCENT : BAR}"/>`,
      `<path d="M${left + low} ${y + 10}H${left + high}" stroke="${INK}" stroke-width="1.5"/>`,
      text(left + high + 6, y + 15, median(samples).toFixed(2), weight),
    ];
  });
  return [text(16, y + 15, label, weight), ...bars];
}
