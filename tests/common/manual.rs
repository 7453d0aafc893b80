//! Takes examples out of the README and the manual.

/// The first text between `start` and `end` that follows `heading`.
pub fn between<'a>(text: &'a str, marks: [&str; 3]) -> &'a str {
    let [heading, start, end] = marks;
    let (_, section) = text.split_once(heading).unwrap();
    section.split_once(start).unwrap().1.split_once(end).unwrap().0
}
