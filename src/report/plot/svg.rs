//! A drawing as an SVG document.

use maud::{Markup, html};

use super::drawing::{Anchor, Colour, Drawing, PAGE, Position, Shape, Text};

pub fn render(drawing: &Drawing) -> String {
    let Drawing { width, height, sources, shapes } = drawing;
    let document = html! {
        svg xmlns="http://www.w3.org/2000/svg" width=(width) height=(height)
            viewBox={ "0 0 " (width) " " (height) } font-family="sans-serif" stroke-linejoin="round" {
            desc { (sources) }
            rect width=(width) height=(height) fill=(hex(PAGE)) {}
            @for shape in shapes { "\n" (element(shape)) }
        }
        "\n"
    };
    document.into_string()
}

fn element(shape: &Shape) -> Markup {
    match shape {
        Shape::Line { points, colour, width, dashes } => {
            let dashes = (!dashes.is_empty()).then(|| list(dashes.iter().copied()));
            html! {
                polyline points=(coordinates(points)) fill="none" stroke=(hex(*colour))
                    stroke-width=(list([*width])) stroke-dasharray=[dashes] {}
            }
        }
        Shape::Area { corners, colour, opacity } => {
            html! { polygon points=(coordinates(corners)) fill=(hex(*colour)) opacity=(opacity) {} }
        }
        Shape::Text(Text { text, at: (x, y), size, colour, anchor }) => {
            let turn = (*anchor == Anchor::Upwards).then(|| format!("rotate(-90 {x:.1} {y:.1})"));
            let anchor = match anchor {
                Anchor::Start => "start",
                Anchor::Middle | Anchor::Upwards => "middle",
                Anchor::End => "end",
            };
            html! {
                text x=(list([*x])) y=(list([*y])) font-size=(list([*size])) fill=(hex(*colour))
                    text-anchor=(anchor) transform=[turn] { (text) }
            }
        }
    }
}

fn coordinates(points: &[Position]) -> String {
    list(points.iter().flat_map(|&(x, y)| [x, y]))
}

fn list(numbers: impl IntoIterator<Item = f64>) -> String {
    numbers.into_iter().map(|number| format!("{number:.1}")).collect::<Vec<_>>().join(" ")
}

fn hex(Colour(rgb): Colour) -> String {
    format!("#{rgb:06X}")
}
