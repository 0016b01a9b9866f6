//! Table I and Fig. 5: hop counts without churn.

use super::cell::{Cell, difference, gain_table};
use crate::report::number::{count, or_missing, percent};
use crate::report::{Plot, Point, Section, Series, Stroke, Table, hops};

pub fn table_one(cells: &[Cell]) -> Section {
    let mut simulated = Table::new(["Mean hops", "Simulated", "Paper", "Difference"]);
    let mut modelled = Table::new(["Mean hops", "Model", "Paper's model", "Difference"]);
    for cell in cells {
        simulated.row([cell.label()].into_iter().chain(cell.beside_paper()));
        if let Some(model) = &cell.model {
            let (ours, theirs) = (Some(model.mean_hops), cell.paper.and_then(|paper| paper.model));
            let show = |mean| or_missing(mean, |mean: f64| format!("{mean:.4}"));
            modelled.row([cell.label(), show(ours), show(theirs), difference(ours, theirs)]);
        }
    }
    let mut section = Section::new("Table I: hop counts without churn");
    if let Some(first) = cells.first().map(|cell| &cell.simulation) {
        section.paragraph(format!(
            "{} nodes, α = 3, β = 2; {} lookups in {} networks for each row, with 95% intervals.",
            count(first.scenario.size.into()),
            count(first.all.hops.lookups),
            first.all.hops.run_means.len(),
        ));
    }
    section.table(simulated);
    section.table(modelled);
    section.table(gain_table(cells));
    section.paragraph(
        "The schemes meet the same networks and lookups, so the interval of a gain is that of the \
         runs' differences. The conservative gain is the one that the paper's captions define: from the low end of \
         the standard scheme's interval to the high end of the other's. The paper's gains are \
         computed so from its means; those that it prints use the opposite ends.",
    );
    section
}

pub fn figure_five(cells: &[Cell]) -> Section {
    let mut section = Section::new("Fig. 5: CDFs of the hop count, simulated and modelled");
    let system = |cell: &Cell| cell.simulation.scenario.design.system;
    for cells in cells.chunk_by(|a, b| system(a) == system(b)) {
        section.plot(plot(cells, system(&cells[0]).label()));
    }
    let mut table = Table::new(["Simulated (model)", "≤ 1 hop", "≤ 2 hops", "≤ 3 hops"]);
    for cell in cells {
        let share =
            |cdf: &[f64], at: usize| or_missing(cdf.get(at).or(cdf.last()).copied(), percent);
        let shares = (0..3).map(|at| {
            let model = cell.model.as_ref().map(|model| format!(" ({})", share(&model.cdf, at)));
            share(&cell.simulation.all.hops.cdf, at) + &model.unwrap_or_default()
        });
        table.row([cell.label()].into_iter().chain(shares));
    }
    section.table(table);
    section
        .paragraph("The paper gives these curves only as a picture. Their means are in Table I.");
    section
}

fn plot(cells: &[Cell], system: &str) -> Plot {
    fn scheme(cell: &Cell) -> &str {
        cell.simulation.scenario.design.scheme.name()
    }
    let summaries: Vec<_> =
        cells.iter().map(|cell| (scheme(cell), &cell.simulation.all.hops)).collect();
    let mut plot = hops::cdf_plot(&summaries);
    for (colour, cell) in cells.iter().enumerate() {
        let Some(model) = &cell.model else { continue };
        let points = (1..).zip(&model.cdf).map(|(hops, &share)| Point::at(f64::from(hops), share));
        let label = format!("{}, model", scheme(cell));
        plot.series.push(Series { label, stroke: Stroke::Model, colour, points: points.collect() });
    }
    let name = format!("fig5-{}", system.to_lowercase());
    Plot { name, title: format!("CDF of the hop count in {system}"), ..plot }
}
