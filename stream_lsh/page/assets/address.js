// What the page shows is all in its address, as in `#view=all&q=ferry&page=2&story=ID`, so links and Back work.

const parametersOf = (hash) => Object.fromEntries(new URLSearchParams(hash.slice(1)));
const here = () => parametersOf(location.hash);

/** Leaves out what is empty. */
const queryOf = (values) => String(new URLSearchParams(Object.entries(values).filter(([, value]) => value)));
const link = (place, ...children) => h("a", { href: `#${queryOf(place)}` }, ...children);

/** The same place, with no story open over it. */
const underneath = ({ story, scope, ...place }) => place;

/** The first page of this list, with these changes to its filter. */
const refiltered = (changes) => ({ ...underneath(here()), page: null, until: null, ...changes });
