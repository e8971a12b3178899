// Replaces the figures in place, since a reload would lose typed text, the focus and how far each table is scrolled.
const PAUSE_MS = 1000 * document.currentScript.dataset.seconds;

// An element is found again by its section and its link, since rows change places.
function placeOf(element) {
  const section = element.closest("section").id, href = element.getAttribute("href");
  const alike = () => [...document.querySelectorAll(`#${section} :is(a, .scroll)`)]
    .filter(each => each.getAttribute("href") === href);
  const index = alike().indexOf(element);
  return () => alike()[index];
}

function show(fresh) {
  const focus = document.activeElement.closest("section") && placeOf(document.activeElement);
  const scrolled = [...document.querySelectorAll(".scroll")]
    .map(each => [placeOf(each), each.scrollLeft, each.scrollTop]);
  // The last section that starts above the window's middle stays where it is, even if those before it grow.
  const tops = [...document.querySelectorAll("section")].map(each => [each.id, each.getBoundingClientRect().top]);
  const [anchor, top] = (scrollY && tops.findLast(([id, top]) => top < innerHeight / 2 && fresh.getElementById(id))) || [];

  for (const id of ["summary", "figures"]) document.getElementById(id).replaceWith(fresh.getElementById(id));

  focus?.()?.focus({preventScroll: true});
  for (const [find, x, y] of scrolled) find()?.scrollTo(x, y);
  if (anchor) scrollBy(0, document.getElementById(anchor).getBoundingClientRect().top - top);
}

// Returns why the figures were not replaced, or nothing.
async function refresh() {
  const answer = await fetch(location.href, {signal: AbortSignal.timeout(PAUSE_MS)});
  const text = await answer.text(), fresh = new DOMParser().parseFromString(text, "text/html");
  if (!answer.ok) return text.slice(0, 300) || `the answer was ${answer.status}.`;
  if (!fresh.getElementById("figures")) return "the answer was another page.";
  if (getSelection().type === "Range" && !document.activeElement.matches("input")) return "text is selected.";
  show(fresh);
}

async function repeat() {
  const why = await refresh().catch(() => "the server does not answer.");
  setTimeout(repeat, PAUSE_MS);
  document.getElementById("stale").textContent = why ? `Not refreshed: ${why}` : "";
}

setTimeout(repeat, PAUSE_MS);
