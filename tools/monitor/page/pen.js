// Drawing on a canvas in CSS pixels and the theme's colours.
import { colour } from "./theme.js";

const FONT = getComputedStyle(document.body).fontFamily;

export class Pen {
  /** Clears the canvas, and fits it to its box and the screen's density. */
  constructor(canvas) {
    this.width = canvas.clientWidth;
    this.height = canvas.clientHeight;
    canvas.width = Math.round(this.width * devicePixelRatio);
    canvas.height = Math.round(this.height * devicePixelRatio);
    this.context = canvas.getContext("2d");
    this.context.scale(devicePixelRatio, devicePixelRatio);
    this.context.lineJoin = "round";
  }

  stroke(path, name, { width = 1, alpha = 1, dash = [] } = {}) {
    Object.assign(this.context, { strokeStyle: colour(name), lineWidth: width, globalAlpha: alpha });
    this.context.setLineDash(dash);
    this.context.stroke(path);
  }

  fill(path, name, alpha = 1) {
    Object.assign(this.context, { fillStyle: colour(name), globalAlpha: alpha });
    this.context.fill(path);
  }

  /** A filled marker, rimmed so that it stands out from lines beneath it. */
  dot(point, radius, name) {
    this.fill(circle(point, radius + 2), "card");
    this.fill(circle(point, radius), name);
  }

  text(text, [x, y], name, { align = "left", halo = null, weight = 400, size = 11 } = {}) {
    const context = this.context;
    Object.assign(context, {
      font: `${weight} ${size}px ${FONT}`,
      textAlign: align,
      textBaseline: "middle",
      globalAlpha: 1,
    });
    if (halo) {
      Object.assign(context, { strokeStyle: colour(halo), lineWidth: 3.5 });
      context.setLineDash([]);
      context.strokeText(text, x, y);
    }
    context.fillStyle = colour(name);
    context.fillText(text, x, y);
  }

  notice(text) {
    this.text(text, [this.width / 2, this.height / 2], "muted", { align: "center", size: 13, halo: "card" });
  }

  within(path, draw) {
    this.context.save();
    this.context.clip(path);
    draw();
    this.context.restore();
  }
}

/** A line through points, broken wherever one is null. */
export function line(points) {
  const path = new Path2D();
  let down = false;
  for (const point of points) {
    if (point) path[down ? "lineTo" : "moveTo"](point[0], point[1]);
    down = Boolean(point);
  }
  return path;
}

export function circle([x, y], radius) {
  const path = new Path2D();
  path.arc(x, y, Math.max(0, radius), 0, 2 * Math.PI);
  return path;
}

export function box(left, top, right, bottom) {
  const path = new Path2D();
  path.rect(left, top, right - left, bottom - top);
  return path;
}
