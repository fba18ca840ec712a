// Sorts and filters each table. All its rows are data beside it, and only some are in the page.
for (const article of document.querySelectorAll("#tables article")) {
  const rows = JSON.parse(article.querySelector("script").textContent);
  const headings = [...article.querySelectorAll("th")];
  const body = article.querySelector("tbody");
  const filter = article.querySelector("input");
  const [count, more] = article.querySelector(".count").children;
  const byText = new Intl.Collator(undefined, { numeric: true }).compare;
  let shown = body.rows.length;

  const draw = () => {
    const words = filter.value.toLowerCase().split(/\s+/);
    const found = rows.filter((row) => {
      const text = row.join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
    body.replaceChildren();
    for (const row of found.slice(0, shown)) {
      const line = body.insertRow();
      row.forEach((text, k) => {
        Object.assign(line.insertCell(), { textContent: text, className: headings[k].className });
      });
    }
    count.textContent = `${body.rows.length} of ${found.length} rows`;
    more.hidden = found.length <= shown;
  };

  headings.forEach((heading, k) => {
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      const order = heading.className === "number" ? (a, b) => a - b : byText;
      // Empty cells go last in either direction.
      rows.sort((a, b) => (a[k] === "") - (b[k] === "") || sign * order(a[k], b[k]));
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      draw();
    });
  });
  filter.addEventListener("input", draw);
  more.addEventListener("click", () => {
    shown *= 4;
    draw();
  });
}
