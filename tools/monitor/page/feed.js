// Asks the server for what the page lacks, for ever, and keeps it in bounded tables.
const PERIOD_MS = 330;
const RETRY_MS = 1000;
const TIMEOUT_MS = 10000;
const MAX_EPOCHS = 3000; // past this, the server's thinned history is fetched afresh
const NO_LISTS = { events: [], warnings: [], cleared: [], outcomes: {} };

export class Feed {
  now = { state: "waiting", explanation: "", fix: null, status: null, aid: null, age_s: null, ...NO_LISTS };
  layout = null;
  tables = { epochs: [], handovers: [], beam_changes: [], sky: [], searched: [], attempts: [] };
  stateMs = 0; // when `now` was asked for
  #askedMs = 0;
  #run = "";
  #serial = 0;
  #failed = false;
  #previous = "";
  #stateBeforeSeek = "waiting";
  #stated = null;
  #onNews;

  constructor(onNews) {
    this.#onNews = onNews;
  }

  get ageS() {
    const { paused, seeking } = this.now.replay ?? {};
    if (paused || seeking) return this.now.age_s;
    return this.now.age_s === null ? null : this.now.age_s + (Date.now() - this.stateMs) / 1000;
  }

  /** The server's state, or "offline", "ended" or "stale" where the page knows better. */
  get state() {
    if (this.#failed) return "offline";
    if (this.now.replay?.ended) return "ended";
    if (this.now.replay?.seeking) return this.#stateBeforeSeek;
    return this.layout && this.ageS > this.layout.stale_after_s ? "stale" : this.now.state;
  }

  get isCurrent() {
    return this.state !== "stale" && this.state !== "offline";
  }

  /** The serving cell's limits on the timing advance, from the last fix that stated them. */
  get limits() {
    const windowsUs = this.#stated?.prach_windows_us ?? Object.entries(this.layout?.prach_half_window_us ?? {});
    return {
      windowsUs: windowsUs.toSorted(([, a], [, b]) => b - a),
      teNtnUs: this.#stated?.te_ntn_us ?? this.layout?.te_ntn_us,
    };
  }

  async follow() {
    for (;;) {
      const answer = await this.#ask();
      this.#failed = answer === null;
      if (answer) this.#take(answer);
      const pauseMs = this.#failed || document.hidden ? RETRY_MS : PERIOD_MS - (Date.now() - this.#askedMs);
      await new Promise((resolve) => setTimeout(resolve, Math.min(RETRY_MS, Math.max(50, pauseMs))));
    }
  }

  async #ask() {
    const run = this.tables.epochs.length > MAX_EPOCHS ? "" : this.#run;
    this.#askedMs = Date.now();
    try {
      const options = { signal: AbortSignal.timeout(TIMEOUT_MS) };
      const response = await fetch(`page/state?run=${run}&after=${this.#serial}`, options);
      return response.ok ? await response.json() : null;
    } catch {
      return null;
    }
  }

  #take({ rows, layout, run, ...now }) {
    // Dated by the question, not the answer: a slow link must not make a fix look younger than it is.
    this.stateMs = this.#askedMs;
    if (!rows) {
      // A replay is seeking: everything but its bar stays as it was.
      this.#stateBeforeSeek = this.state;
      this.now = { ...this.now, ...now };
      this.#previous = "";
      return this.#onNews();
    }
    if (now.fix?.prach_windows_us.length) this.#stated = now.fix;
    this.now = now;
    if (layout) {
      this.layout = layout;
      this.#run = run;
      this.#serial = 0;
      for (const name in this.tables) this.tables[name] = [];
    }
    for (const name in this.tables) this.#append(name, rows[name]);
    const summary = JSON.stringify([run, this.#serial, { ...now, age_s: 0 }]);
    if (summary !== this.#previous) this.#onNews();
    this.#previous = summary;
  }

  #append(name, rows) {
    const table = this.tables[name];
    const columns = this.layout.columns[name];
    for (const row of rows) {
      table.push(Object.fromEntries(columns.map((column, index) => [column, row[index]])));
      this.#serial = Math.max(this.#serial, table.at(-1).serial);
    }
    table.splice(0, table.length - (this.layout.limits[name] ?? Infinity));
  }
}
