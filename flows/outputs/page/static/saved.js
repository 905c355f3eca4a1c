// Links to the files of the selected burst, once -F iq has saved it.

export class SavedFiles {
  #asked = "";
  #askedAt = 0;

  constructor(place) {
    this.place = place;
  }

  /** Fetches again only for another burst, or when more cuts have been saved and this burst has no files yet. */
  async update(burst, savedCount) {
    const time = burst && (burst.start_s + Math.min(burst.duration_s / 2, 5e-4)).toFixed(9); // a long burst's cut holds only its start
    const query = burst && savedCount ? `frequency_hz=${burst.frequency_hz.toFixed(3)}&time_s=${time}` : "";
    if (query === this.#asked && (savedCount === this.#askedAt || this.place.childElementCount)) return;
    if (query !== this.#asked) this.place.replaceChildren();
    [this.#asked, this.#askedAt] = [query, savedCount];
    const reply = query && (await fetch(`cuts?${query}`).then((answer) => answer.json()).catch(() => null));
    if (!reply || query !== this.#asked) return;
    const link = (name, index) => {
      const keys = { href: `cuts/${encodeURIComponent(name)}`, download: name, title: name };
      return Object.assign(document.createElement("a"), keys, { textContent: index ? "SigMF" : "Download IQ" });
    };
    this.place.replaceChildren(...reply.files.map(link));
  }
}
