//! No README yields an element, an attribute or an address outside the list.

use crate::parsers::targets::TARGETS;

#[rustfmt::skip]
const PIECES: [&str; 56] = [
    "\n", "\n", "\n\n", " ", "    ", "\t", "a", "É", "\0", "\\", "\"", "'", "# ", "> ", "> [!NOTE]\n", "- ", "1. ",
    "[x] ", "*", "**", "~~", "`", "```", "|", "\n|-|:-:|\n", "---", "[", "![", "]", "](", ")", "[a]", "[a]: ", "[^a]",
    "[^a]: ", "<", ">", "<!--", "-->", "<script>", "<img src=x onerror=y>", "&quot;", "&lt;", "&#9;", "javascript:",
    "data:", "https://a.test/", "a@a.test", "//", "../", "%2e%2e/", "#", "content", " \"title\"", "[a](", "![a](",
];

#[test]
fn any_mixture_of_markdown_and_html_stays_within_the_list() {
    let target = TARGETS.iter().find(|target| target.name == "markdown").unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..10_000 {
        let source: String = (0..random.usize(..40)).map(|_| PIECES[random.usize(..PIECES.len())]).collect();
        assert!(std::panic::catch_unwind(|| (target.run)(source.as_bytes())).is_ok(), "{source:?}");
    }
}
