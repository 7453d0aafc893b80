//! Writes the HTML. Each element and attribute is spelt out here, and all that comes from the file
//! passes [`escape`].

use super::MAX_HTML_BYTES;
use super::addresses::{self, Files};
use crate::request::escape_path;
use pulldown_cmark::{Alignment, BlockQuoteKind, Event, LinkType, Options, Parser, Tag, TextMergeStream};
use std::collections::HashMap;

const MAX_DEPTH: usize = 32;
/// Each image costs a run of cgit. Further ones are shown as their text.
const MAX_IMAGES: usize = 50;

const DIALECT: Options = Options::ENABLE_TABLES
    .union(Options::ENABLE_FOOTNOTES)
    .union(Options::ENABLE_STRIKETHROUGH)
    .union(Options::ENABLE_TASKLISTS)
    .union(Options::ENABLE_GFM);

/// Returns `None` if `source` is nested too deeply, or its HTML would be too large.
pub fn render(source: &str, files: Option<Files>) -> Option<String> {
    let events: Vec<Event> = TextMergeStream::new(Parser::new_ext(source, DIALECT)).collect();
    let mut writer = Writer { files, ..Writer::default() };
    writer.write_all(&events, Context::default())?;
    Some(writer.html)
}

#[derive(Default)]
struct Writer<'a> {
    html: String,
    files: Option<Files<'a>>,
    images: usize,
    /// This counts the headings that have asked for each id.
    ids: HashMap<String, usize>,
    /// These describe the table that is being written.
    columns: Vec<Alignment>,
    column: usize,
}

/// What the events at hand are inside of.
#[derive(Clone, Copy, Default)]
struct Context {
    depth: usize,
    is_in_link: bool,
    is_in_table_head: bool,
}

impl Writer<'_> {
    fn write_all(&mut self, mut events: &[Event], context: Context) -> Option<()> {
        while let Some((event, rest)) = events.split_first() {
            events = rest;
            match event {
                Event::Start(_) if context.depth == MAX_DEPTH => return None,
                Event::Start(tag) => {
                    let content;
                    (content, events) = split_at_end(rest)?;
                    self.write_tag(tag, content, Context { depth: context.depth + 1, ..context })?;
                }
                Event::Text(text) if !context.is_in_link => self.write_text_with_links(text),
                Event::Code(text) => self.html += &format!("<code>{}</code>", escape(text)),
                Event::InlineHtml(text) if is_comment(text) => {}
                Event::InlineHtml(text) => {
                    self.html += &format!("<span class=\"raw\">{}</span>", escape(text))
                }
                Event::FootnoteReference(name) => {
                    self.html += &format!("<sup><a href=\"#{}\">{}</a></sup>", note_id(name), escape(name));
                }
                Event::HardBreak => self.html += "<br>\n",
                Event::Rule => self.html += "<hr>\n",
                Event::TaskListMarker(is_done) => self.html += if *is_done { "☑ " } else { "☐ " },
                other => self.html += &escape(text_of(other)),
            }
            if self.html.len() > MAX_HTML_BYTES {
                return None;
            }
        }
        Some(())
    }

    fn write_tag(&mut self, tag: &Tag, content: &[Event], mut context: Context) -> Option<()> {
        let element = |name: &str, attributes: &str| (format!("<{name}{attributes}>"), format!("</{name}>"));
        let (open, close) = match tag {
            Tag::Paragraph => element("p", ""),
            Tag::Emphasis => element("em", ""),
            Tag::Strong => element("strong", ""),
            Tag::Strikethrough => element("del", ""),
            Tag::List(None) => element("ul", ""),
            Tag::List(Some(start)) => element("ol", &format!(" start=\"{start}\"")),
            Tag::Item => element("li", ""),
            Tag::BlockQuote(None) => element("blockquote", ""),
            Tag::BlockQuote(Some(kind)) => {
                (format!("<blockquote><p><strong>{}</strong></p>", label(*kind)), "</blockquote>".into())
            }
            Tag::Heading { level, .. } => {
                // The page's only `h1` is the repository's name.
                let name = format!("h{}", (*level as usize + 1).min(6));
                element(&name, &attribute("id", &self.unused_id(addresses::section_id(&all_text(content)))))
            }
            Tag::FootnoteDefinition(name) => {
                let id = attribute("id", &self.unused_id(note_id(name)));
                (format!("<div class=\"note\"{id}><sup>{}</sup>", escape(name)), "</div>".into())
            }
            Tag::Table(columns) => {
                self.columns.clone_from(columns);
                element("table", "")
            }
            Tag::TableHead | Tag::TableRow => {
                (self.column, context.is_in_table_head) = (0, *tag == Tag::TableHead);
                element("tr", "")
            }
            Tag::TableCell => {
                let class = match self.columns.get(self.column) {
                    Some(Alignment::Center) => " class=\"center\"",
                    Some(Alignment::Right) => " class=\"right\"",
                    _ => "",
                };
                self.column += 1;
                element(if context.is_in_table_head { "th" } else { "td" }, class)
            }
            Tag::Link { link_type, dest_url, title, .. } => {
                let scheme = if *link_type == LinkType::Email { "mailto:" } else { "" };
                let link = addresses::link(&format!("{scheme}{dest_url}"), self.files);
                match (std::mem::replace(&mut context.is_in_link, true), link) {
                    (false, Some(link)) => {
                        element("a", &(link_attributes(&link) + &attribute("title", title)))
                    }
                    _ => element("span", &attribute("title", dest_url)),
                }
            }
            Tag::Image { dest_url, .. } => {
                self.write_image(dest_url, &all_text(content), context);
                return Some(());
            }
            Tag::CodeBlock(_) => {
                self.html += &format!("<pre><code>{}</code></pre>\n", escape(&all_text(content)));
                return Some(());
            }
            Tag::HtmlBlock => {
                let text = all_text(content);
                if !is_comment(text.trim()) {
                    self.html += &format!("<pre class=\"raw\">{}</pre>\n", escape(&text));
                }
                return Some(());
            }
            // The dialect has no others.
            _ => Default::default(),
        };
        self.html += &open;
        self.write_all(content, context)?;
        self.html += &close;
        Some(())
    }

    fn write_text_with_links(&mut self, mut text: &str) {
        while let Some((before, url, after)) = addresses::split_at_url(text) {
            let link = addresses::link(url, None).unwrap_or_default();
            self.html += &format!("{}<a{}>{}</a>", escape(before), link_attributes(&link), escape(url));
            text = after;
        }
        self.html += &escape(text);
    }

    /// An image that cannot be loaded from this repository is shown as its text, which links to it.
    fn write_image(&mut self, address: &str, text: &str, context: Context) {
        if let Some(source) = addresses::image(address, self.files).filter(|_| self.images < MAX_IMAGES) {
            self.images += 1;
            self.html +=
                &format!("<img{} alt=\"{}\" loading=\"lazy\">", attribute("src", &source), escape(text));
            return;
        }
        let text = escape(if text.trim().is_empty() { "image" } else { text });
        self.html += &match addresses::link(address, self.files).filter(|_| !context.is_in_link) {
            Some(link) => format!("<a class=\"image\"{}>{text}</a>", link_attributes(&link)),
            None => format!("<span class=\"image\">{text}</span>"),
        };
    }

    /// The second section called `a` is `a-1`, as on the forges.
    fn unused_id(&mut self, mut id: String) -> String {
        loop {
            let earlier = self.ids.entry(id.clone()).or_default();
            *earlier += 1;
            if *earlier == 1 {
                return id;
            }
            id += &format!("-{}", *earlier - 1);
        }
    }
}

/// Takes the events after a start tag. Returns its content, and what follows its end tag.
fn split_at_end<'a, 'b>(events: &'a [Event<'b>]) -> Option<(&'a [Event<'b>], &'a [Event<'b>])> {
    let mut depth = 1;
    let end = events.iter().position(|event| {
        match event {
            Event::Start(_) => depth += 1,
            Event::End(_) => depth -= 1,
            _ => {}
        }
        depth == 0
    })?;
    Some((&events[..end], &events[end + 1..]))
}

fn text_of<'a>(event: &'a Event) -> &'a str {
    match event {
        Event::Text(text) | Event::Code(text) | Event::Html(text) => text,
        Event::SoftBreak | Event::HardBreak => "\n",
        _ => "",
    }
}

fn all_text(events: &[Event]) -> String {
    events.iter().map(text_of).collect()
}

/// A comment is not meant for readers, so it is the only raw HTML that is left out.
fn is_comment(html: &str) -> bool {
    html.starts_with("<!--") && html.split_once("-->").is_some_and(|(_, after)| after.is_empty())
}

/// No section's id holds a colon.
fn note_id(name: &str) -> String {
    format!("readme-note:{}", escape_path(name.to_lowercase()))
}

fn label(kind: BlockQuoteKind) -> &'static str {
    match kind {
        BlockQuoteKind::Note => "Note",
        BlockQuoteKind::Tip => "Tip",
        BlockQuoteKind::Important => "Important",
        BlockQuoteKind::Warning => "Warning",
        BlockQuoteKind::Caution => "Caution",
    }
}

fn link_attributes(link: &str) -> String {
    attribute("href", link) + " rel=\"nofollow\""
}

/// An empty one is left out.
fn attribute(name: &'static str, value: &str) -> String {
    if value.is_empty() { String::new() } else { format!(" {name}=\"{}\"", escape(value)) }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn html(source: &str) -> String {
        render(source, None).unwrap()
    }

    #[test]
    fn raw_html_is_text_and_a_comment_is_left_out() {
        assert_eq!(html("<script>x</script>"), "<pre class=\"raw\">&lt;script&gt;x&lt;/script&gt;</pre>\n");
        assert_eq!(html("<!-- a -->\n\nb<!-- c --><i>"), "<p>b<span class=\"raw\">&lt;i&gt;</span></p>");
        assert!(html("<!-- a --> b <!-- c -->").contains(" b "));
    }

    #[test]
    fn a_link_finds_its_section_and_no_two_sections_share_an_id() {
        let html = html("# Über `it`!\n# A\n# A\n# A-1\n[x](#%C3%9Cber-it)");
        for id in ["über-it", "a", "a-1", "a-1-1"] {
            assert!(html.contains(&format!("<h2 id=\"readme-{id}\">")), "{html}");
        }
        assert!(html.contains("href=\"#readme-über-it\""), "{html}");
    }

    #[test]
    fn a_table_has_its_head_and_alignments() {
        assert_eq!(
            html("a|b\n-|-:\n1|2"),
            "<table><tr><th>a</th><th class=\"right\">b</th></tr><tr><td>1</td><td class=\"right\">2</td></tr></table>"
        );
    }

    #[test]
    fn a_badge_is_its_text_in_one_link() {
        assert_eq!(
            html("[![CI](https://a.test/ci.svg)](https://b.test)"),
            "<p><a href=\"https://b.test\" rel=\"nofollow\"><span class=\"image\">CI</span></a></p>"
        );
    }

    #[test]
    fn nesting_output_and_images_are_bounded() {
        let quotes = |depth| render(&(">".repeat(depth) + "a"), None);
        assert!(quotes(MAX_DEPTH - 1).is_some() && quotes(MAX_DEPTH).is_none() && quotes(100_000).is_none());
        let wide_table = format!("{}\n{}\n{}", "|a".repeat(400), "|-:".repeat(400), "b\n".repeat(400));
        assert_eq!(render(&wide_table, None), None);
        let images = render(&"![a](b)".repeat(80), Some(Files { repository: "/", query: "h=main" }));
        assert_eq!(images.unwrap().matches("<img").count(), MAX_IMAGES);
    }
}
