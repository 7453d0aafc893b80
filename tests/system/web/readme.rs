//! A README's links and images, in Chromium.

use serde_json::json;

use super::browser::Browser;
use super::*;

const README: &str = "\
[Down](#content) [Guide](<docs/the guide.txt>) [Script](javascript:alert(1))

![Logo](logo.svg) ![Badge](https://elsewhere.test/badge.svg)

<img src=https://elsewhere.test/raw.png>

# Content
";

#[test]
fn links_and_images_stay_in_the_repository_and_need_cgit() {
    let sandbox = team(CGIT);
    let logo = "<svg xmlns='http://www.w3.org/2000/svg' width='20' height='20'/>";
    commit(
        &sandbox,
        "handbook.git",
        &[("README.md", README), ("logo.svg", logo), ("docs/the guide.txt", "Read me")],
    );
    let site = sandbox.site(Front::Nginx).start();
    let (browser, url) = (Browser::start(&sandbox), format!("{}/handbook.git/", site.url()));

    browser.open(&url);
    wait_until("the logo is loaded", || browser.property("#readme img", "naturalWidth") == 20);
    assert_eq!(browser.texts("#readme a"), ["Down", "Guide", "Badge"]);
    assert_eq!(browser.run("return document.querySelectorAll('main img').length", json!([])).unwrap(), 1);
    assert_eq!(browser.complaints(), "");
    browser.click("=Down");
    assert_eq!(browser.text(":target"), "Content");
    for (link, expected) in
        [("=Guide", "Read me"), ("=v1", "tag name"), ("=main", "Commit 2"), ("=summary", "Commit 2")]
    {
        browser.open(&url);
        browser.follow(link);
        assert_contains(browser.text("#cgit"), expected);
    }

    configure(&sandbox, "");
    browser.open(&url);
    assert_eq!(browser.texts("#readme a"), ["Down", "Badge"]);
    assert_eq!(browser.texts("#readme .image"), ["Logo", "Badge"]);
}
