//! A plot once it is laid out: the shapes that SVG and PDF both have.

/// Across and down from the top left, in pixels on a screen and in points on paper.
pub type Position = (f64, f64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Colour(pub u32);

// style.css finds these four by their values, to swap them on a dark page.
pub const PAGE: Colour = Colour(0xffffff);
pub const INK: Colour = Colour(0x1f2933);
pub const MUTED: Colour = Colour(0x616e7c);
pub const GRID: Colour = Colour(0xe4e7eb);

#[derive(Debug, Default)]
pub struct Drawing {
    pub width: f64,
    pub height: f64,
    /// Where its data came from.
    pub sources: String,
    /// From back to front.
    pub shapes: Vec<Shape>,
}

#[derive(Debug)]
pub enum Shape {
    /// It is closed if it ends where it began. `dashes` alternate between drawn and left out.
    Line {
        points: Vec<Position>,
        colour: Colour,
        width: f64,
        dashes: Vec<f64>,
    },
    Area {
        corners: Vec<Position>,
        colour: Colour,
        opacity: f64,
    },
    Text(Text),
}

#[derive(Debug)]
pub struct Text {
    pub text: String,
    /// On its baseline.
    pub at: Position,
    pub size: f64,
    pub colour: Colour,
    pub anchor: Anchor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Anchor {
    Start,
    Middle,
    End,
    /// Its middle, and it reads upwards.
    Upwards,
}

#[derive(Clone, Copy, Debug)]
pub struct Rectangle {
    pub left: f64,
    pub top: f64,
    pub right: f64,
    pub bottom: f64,
}

impl Rectangle {
    /// Closed.
    pub fn outline(self) -> Vec<Position> {
        let Self { left, top, right, bottom } = self;
        vec![(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
    }

    pub fn contains(self, (x, y): Position) -> bool {
        (self.left..=self.right).contains(&x) && (self.top..=self.bottom).contains(&y)
    }
}

impl Drawing {
    pub fn line(&mut self, points: impl Into<Vec<Position>>, colour: Colour, width: f64) {
        self.shapes.push(Shape::Line { points: points.into(), colour, width, dashes: Vec::new() });
    }

    pub fn area(&mut self, corners: Vec<Position>, colour: Colour, opacity: f64) {
        self.shapes.push(Shape::Area { corners, colour, opacity });
    }

    pub fn text(
        &mut self,
        text: &str,
        at: Position,
        anchor: Anchor,
        (size, colour): (f64, Colour),
    ) {
        self.shapes.push(Shape::Text(Text { text: text.into(), at, size, colour, anchor }));
    }
}
