//! The files that an experiment names, each read once however long the sweep.

use std::collections::HashMap;
use std::path::PathBuf;
use std::rc::Rc;

use super::document::Node;
use super::shipped;
use crate::error::BadInput;
use crate::inputs::calibration::Calibration;
use crate::inputs::latency::{self, Matrix};
use crate::inputs::text;
use crate::inputs::ycsb::{self, YcsbFile};
use crate::limits::MAX_SETTINGS_FILE_BYTES;

#[derive(Default)]
pub struct Files {
    latencies: HashMap<(PathBuf, bool), Rc<Matrix>>,
    workloads: HashMap<PathBuf, Rc<YcsbFile>>,
    calibrations: HashMap<PathBuf, Rc<Calibration>>,
    /// How they were understood, for the user to see.
    pub notes: Vec<String>,
}

impl Files {
    pub fn note(&mut self, note: String) {
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// The paper's table if there is no `node`.
    pub fn latencies(
        &mut self,
        node: Option<&Node>,
        one_way: bool,
    ) -> Result<Rc<Matrix>, BadInput> {
        let source = node.map_or(Ok("paper"), Node::text)?;
        let folder = node.map(|node| node.folder().to_path_buf()).unwrap_or_default();
        let key = (folder.join(source), one_way);
        if let Some(matrix) = self.latencies.get(&key) {
            return Ok(matrix.clone());
        }
        let matrix = latency::open(source, &folder, one_way);
        let matrix = matrix
            .map_err(|cause| node.map_or(BadInput(cause.clone()), |node| node.error(cause)))?;
        matrix.notes.iter().for_each(|note| self.note(format!("{}: {note}", matrix.name())));
        Ok(self.latencies.entry(key).or_insert(matrix.into()).clone())
    }

    pub fn workload(&mut self, node: &Node) -> Result<Rc<YcsbFile>, BadInput> {
        read_once(&mut self.workloads, node, ycsb::parse)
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
