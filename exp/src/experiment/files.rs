//! The files that an experiment names, each read once however long the sweep.

use std::collections::HashMap;
use std::path::PathBuf;
use std::rc::Rc;

use smrbench_latencies::{Matrix, Reading};
use smrbench_messages::Notes;

use super::document::Node;
use super::shipped;
use crate::error::BadInput;
use crate::inputs::calibration::Calibration;
use crate::inputs::ycsb::{self, Properties};
use crate::inputs::{latency, text};
use crate::limits::MAX_SETTINGS_FILE_BYTES;

#[derive(Default)]
pub struct Files {
    latencies: Vec<(PathBuf, Reading, Rc<Matrix>)>,
    workloads: HashMap<PathBuf, Rc<Properties>>,
    calibrations: HashMap<PathBuf, Rc<Calibration>>,
    /// How they and the experiment were understood, for the user to see.
    pub notes: Notes,
}

impl Files {
    /// The paper's table if there is no `node`.
    pub fn latencies(
        &mut self,
        node: Option<&Node>,
        reading: Reading,
    ) -> Result<Rc<Matrix>, BadInput> {
        let source = node.map_or(Ok("paper"), Node::text)?;
        let folder = node.map(|node| node.folder().to_path_buf()).unwrap_or_default();
        let path = folder.join(source);
        if let Some((.., matrix)) =
            self.latencies.iter().find(|(a, b, _)| (a, b) == (&path, &reading))
        {
            return Ok(matrix.clone());
        }
        let matrix = latency::open(source, &folder, &reading).map(Rc::new);
        let matrix = matrix
            .map_err(|cause| node.map_or(BadInput(cause.clone()), |node| node.error(cause)))?;
        self.notes.extend_about(matrix.name(), matrix.notes());
        self.latencies.push((path, reading, matrix.clone()));
        Ok(matrix)
    }

    pub fn workload(&mut self, node: &Node) -> Result<Rc<Properties>, BadInput> {
        match ycsb::built_in(node.text()?)
            .filter(|_| !node.folder().join(node.to_string()).exists())
        {
            Some(text) => Properties::parse(&text).map(Rc::new).map_err(|cause| node.error(cause)),
            None => read_once(&mut self.workloads, node, Properties::parse),
        }
    }

    pub fn calibration(&mut self, node: &Node) -> Result<Rc<Calibration>, BadInput> {
        if node.text()? == "shipped" {
            return Calibration::parse(shipped::CALIBRATION)
                .map(Rc::new)
                .map_err(|cause| node.error(cause));
        }
        read_once(&mut self.calibrations, node, Calibration::parse)
    }
}

fn read_once<T>(
    known: &mut HashMap<PathBuf, Rc<T>>,
    node: &Node,
    parse: fn(&str) -> Result<T, String>,
) -> Result<Rc<T>, BadInput> {
    let path = node.folder().join(node.text()?);
    if let Some(parsed) = known.get(&path) {
        return Ok(parsed.clone());
    }
    let text = text::read(&path, MAX_SETTINGS_FILE_BYTES).map_err(|cause| node.error(cause))?;
    let parsed =
        parse(&text).map_err(|cause| node.error(format!("{}: {cause}", path.display())))?;
    Ok(known.entry(path).or_insert(parsed.into()).clone())
}
