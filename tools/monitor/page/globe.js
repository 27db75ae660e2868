// Geometry on a sphere, which is true enough for drawing. A place is { lat, lon } in degrees.
export const RADIANS = Math.PI / 180;
export const EARTH_RADIUS_M = 6371e3;

export const wrapped = (lon) => ((((lon + 180) % 360) + 360) % 360) - 180;

/** East and north metres of a place in the azimuthal equidistant projection, sound at poles and date line. */
export function offsetM(centre, lat, lon) {
  const [from, to, turn] = [centre.lat * RADIANS, lat * RADIANS, (lon - centre.lon) * RADIANS];
  const east = Math.cos(to) * Math.sin(turn);
  const north = Math.cos(from) * Math.sin(to) - Math.sin(from) * Math.cos(to) * Math.cos(turn);
  const up = Math.sin(from) * Math.sin(to) + Math.cos(from) * Math.cos(to) * Math.cos(turn);
  const sine = Math.hypot(east, north);
  const scale = EARTH_RADIUS_M * (sine > 0 ? Math.atan2(sine, up) / sine : 1);
  return [east * scale, north * scale];
}

/** The inverse of offsetM. */
export function placeAt(centre, eastM, northM) {
  const [arc, bearing, from] = [
    Math.hypot(eastM, northM) / EARTH_RADIUS_M,
    Math.atan2(eastM, northM),
    centre.lat * RADIANS,
  ];
  const polar = Math.sin(from) * Math.cos(arc) + Math.cos(from) * Math.sin(arc) * Math.cos(bearing);
  const outward = Math.cos(from) * Math.cos(arc) - Math.sin(from) * Math.sin(arc) * Math.cos(bearing);
  const east = Math.sin(arc) * Math.sin(bearing);
  return {
    lat: Math.atan2(polar, Math.hypot(outward, east)) / RADIANS,
    lon: wrapped(centre.lon + Math.atan2(east, outward) / RADIANS),
  };
}

export const distanceM = (from, to) => Math.hypot(...offsetM(from, to.lat, to.lon));

/** The outline of an ellipse whose major axis points `azimuth` degrees clockwise from north. */
export function ellipse(centre, majorM, minorM, azimuth) {
  const [sin, cos] = [Math.sin(azimuth * RADIANS), Math.cos(azimuth * RADIANS)];
  return Array.from({ length: 97 }, (_, index) => {
    const [along, across] = [
      majorM * Math.cos((index * Math.PI) / 48),
      minorM * Math.sin((index * Math.PI) / 48),
    ];
    return placeAt(centre, along * sin + across * cos, along * cos - across * sin);
  });
}

/** The ground distance within which a satellite stands above an elevation. */
export function footprintM(heightM, elevation) {
  const ratio = EARTH_RADIUS_M / (EARTH_RADIUS_M + Math.max(0, heightM));
  return EARTH_RADIUS_M * (Math.acos(ratio * Math.cos(elevation * RADIANS)) - elevation * RADIANS);
}

/** What a canvas shows: `reachM` from its centre to its nearest edge. */
export class View {
  constructor(centre, reachM, width, height) {
    Object.assign(this, { centre, width, height });
    this.metresPerPx = (2 * reachM) / Math.max(1, Math.min(width, height));
    this.cornerDeg = (this.metresPerPx * Math.hypot(width, height)) / 2 / EARTH_RADIUS_M / RADIANS;
  }

  point(lat, lon) {
    const [eastM, northM] = offsetM(this.centre, lat, lon);
    return [this.width / 2 + eastM / this.metresPerPx, this.height / 2 - northM / this.metresPerPx];
  }
}
