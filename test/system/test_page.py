"""The status page, in a real browser."""

import signal

from harness.base import read, wait_for
from harness.browser import browser, set_screen

WORDS = "<img src=x onerror=alert(1)>" + "long" * 30


def test_the_page_on_a_phone_and_on_a_desk(world, feeder):
    well = world.peer("a-well-behaved-feeder.eternal-november.example.org")
    ill = world.peer("z.example.com", lambda command: f"400 {WORDS}")
    page = feeder.folder / "status.html"
    feeder.configure(well, ill, settings=f"gen-html: true\nstatus-file: {page}")
    for hours in (-12, -6, 0):
        feeder.fault("clock", str(hours * 3600))
        feeder.start().feed(10, f"{well.name} {ill.name}")
        feeder.wait_for(well.name, accepted=10)
        if hours < 0:
            feeder.terminate()
    feeder.wait_for_error("long", ill.name)
    feeder.order("pause", well.name, "a private note")
    feeder.order("report")
    feeder.signal(signal.SIGHUP)
    wait_for(lambda: read(page).count("<td>30</td>") == 2 and "long" in read(page) and
             "paused" in read(page), lambda: read(page))
    assert "private" not in read(page)

    with browser(world.folder / "profile") as driver:
        for width in (360, 1280):
            set_screen(driver, width, 800)
            driver.get(page.as_uri())
            assert driver.execute_script("return document.documentElement.scrollWidth") <= width
            first, second = driver.find_elements("tag name", "section")
            assert first.text.startswith(ill.name) and WORDS[:60] in first.text
            assert (second.rect["y"] > first.rect["y"]) == (width == 360)
            bars = [bar.rect for bar in second.find_elements("css selector", "rect.accepted")]
            assert len({bar["x"] for bar in bars}) >= 3 and max(bar["height"] for bar in bars) > 20
            assert "In 30 days it accepted 100.0% of 30 offered" in second.text
            assert second.find_elements("css selector", "[aria-label*='each day'] rect.accepted")
            assert first.find_elements("css selector", "rect.pending")
            assert not driver.find_elements("css selector", "script, img, link, [src], [href]")
