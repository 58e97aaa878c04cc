//! The part of a program's code that one node needs.

use super::{FunctionId, Image, Instruction, ProcessorId, Program};

impl Program {
    /// The code that a node can reach, given which processors it `runs`. The `first` node also
    /// runs all that lies outside every placement. Ids keep their meaning.
    pub fn image_for(&self, first: bool, runs: impl Fn(ProcessorId) -> bool) -> Image {
        self.image.slice(first, runs)
    }
}

impl Image {
    /// See [`Program::image_for`].
    pub fn slice(&self, first: bool, runs: impl Fn(ProcessorId) -> bool) -> Image {
        let mut image = Image {
            entry: self.entry.clone().filter(|_| first),
            error_mode: self.error_mode,
            usage_checked: self.usage_checked,
            ..Image::default()
        };
        let mut wanted: Vec<FunctionId> = image.entry.iter().map(|entry| entry.function).collect();
        for (&id, par) in &self.placed {
            let before = wanted.len();
            let placements = par.variants.iter().flat_map(|variant| &variant.placements);
            wanted.extend(placements.filter(|p| runs(p.processor)).map(|p| p.function));
            if wanted.len() > before {
                image.placed.insert(id, par.clone());
            }
        }
        while let Some(id) = wanted.pop() {
            if !image.functions.contains_key(&id)
                && let Some(function) = self.functions.get(&id)
            {
                for instruction in function.blocks.iter().flat_map(|block| &block.instructions) {
                    self.copy_needs(instruction, &mut image, &mut wanted);
                }
                image.functions.insert(id, function.clone());
            }
        }
        image
    }

    /// Copies the tables that an instruction refers to, and notes the functions.
    fn copy_needs(
        &self,
        instruction: &Instruction,
        image: &mut Image,
        wanted: &mut Vec<FunctionId>,
    ) {
        match instruction {
            Instruction::Call { function, .. } => wanted.push(*function),
            Instruction::Par { branches, .. } => wanted.extend(branches.iter().map(|b| b.function)),
            Instruction::PlacedPar { par: id, .. } => {
                if let Some(par) = self.placed.get(id) {
                    image.placed.entry(*id).or_insert_with(|| par.clone());
                }
            }
            Instruction::Constant { constant: id, .. } => {
                if let Some(bytes) = self.constants.get(id) {
                    image.constants.entry(*id).or_insert_with(|| bytes.clone());
                }
            }
            _ => {}
        }
    }
}
