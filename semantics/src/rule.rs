//! The names of the rules of the dynamic semantics.

macro_rules! rules {
    ($($(#[$about:meta])* $rule:ident $name:literal,)*) => {
        /// A rule of the report's section 6, or of its extension to occam 2.1.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Rule {
            $($(#[$about])* $rule,)*
        }

        impl Rule {
            /// Every rule.
            pub const ALL: &[Rule] = &[$(Rule::$rule),*];

            /// What `--steps` calls it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Rule::$rule => $name,)*
                }
            }
        }
    };
}

rules! {
    /// `⟨N, σ⟩ → n`
    Number "number",
    /// `⟨TRUE, σ⟩ → true` and `⟨FALSE, σ⟩ → false`
    Truth "truth",
    /// `⟨X, σ⟩ → ρ(X)`, where that is a number.
    Constant "constant",
    /// `⟨X, σ⟩ → σ(ρ(X))`, where `ρ(X)` is a location.
    Variable "variable",
    /// The three rules of `a₀ + a₁` and its like: the left, the right, then the operator.
    Operator "operator",
    /// The three rules of `a₀ = a₁` and its like.
    Relation "relation",
    /// `NOT b`
    Not "NOT",
    /// `b₀ AND b₁`, which is `false` if `b₀` is.
    And "AND",
    /// `b₀ OR b₁`, which is `true` if `b₀` is.
    Or "OR",
    /// A list of expressions, from left to right.
    List "list",
    /// Extension: a function or value process runs to its end inside one step.
    Function "function",
    /// `⟨b → c, σ⟩ → ⟨c, σ⟩` if `b` is true.
    ChoiceTrue "choice-true",
    /// `⟨b → c, σ⟩ → failure` if `b` is false.
    ChoiceFalse "choice-false",
    /// `failure [] cc` goes on as `cc`.
    ChoiceNext "choice-next",
    /// `d₀; d₁`: `d₁` is elaborated in what `d₀` yields.
    Declarations "declarations",
    /// `c₀; c₁` takes a step of `c₀`.
    SeqStep "SEQ-step",
    /// `(ρ₀, γ₀); c` takes a step of `c` in the extended environment.
    BlockStep "block-step",
    /// PAR (i) and (ii): one branch takes an unlabelled step.
    ParStep "PAR-step",
    /// `DEF X = a`, which occam 2.1 writes `VAL X IS a`.
    Def "DEF",
    /// `VAR X`
    Var "VAR",
    /// `CHAN chi`
    Chan "CHAN",
    /// `PROC X (forms) c`
    Proc "PROC",
    /// Extension: `X IS element` gives a location a second name.
    Abbreviation "IS",
    /// `⟨stop, σ⟩ → abortion`
    Stop "STOP",
    /// `⟨skip, σ⟩ → σ`
    Skip "SKIP",
    /// `⟨X := n, σ⟩ → σ[ρ(X) ↦ n]`
    Assignment "assign",
    /// Extension: `SEQ` of a list stands for `c₀; (c₁; …)`.
    Seq "SEQ",
    /// `c₀; c₁` becomes `c₁` when `c₀` ends.
    SeqNext "SEQ-next",
    /// `⟨IF cc, σ⟩ → ⟨c, σ⟩`
    If "IF",
    /// `⟨IF cc, σ⟩ → abortion` if `cc` ends in failure.
    IfFailure "IF-failure",
    /// `⟨WHILE b c, σ⟩ → ⟨c; WHILE b c, σ⟩` if `b` is true.
    WhileTrue "WHILE-true",
    /// `⟨WHILE b c, σ⟩ → σ` if `b` is false.
    WhileFalse "WHILE-false",
    /// Extension: the conditions and subscripts of an `ALT`'s guards are evaluated.
    Guards "guards",
    /// The three rules of `ALT`: any guard that can input.
    Alt "ALT",
    /// The three rules of `PRIALT`: a guard can input if all before it are refused.
    PriAlt "PRIALT",
    /// Extension: `PAR` of a list stands for `c₀ ‖ (c₁ ‖ …)`.
    Par "PAR",
    /// `c₀ ‖ c₁` becomes the one branch when the other ends.
    ParEnd "PAR-end",
    /// PAR (iii) to (vi): `ch ? n` in one branch and `ch ! n` in another make an unlabelled step.
    ParCommunicate "PAR-communicate",
    /// PAR (vii) to (x): a labelled step of a branch is one of the whole.
    ParLabelled "PAR-labelled",
    /// Extension: the subscripts of an input's channel are evaluated.
    InputChannel "input-channel",
    /// `⟨chi ? X, σ⟩ —ch?n→ σ[ρ(X) ↦ n]`
    Input "input",
    /// `⟨chi ! a, σ⟩ → ⟨chi ! n, σ⟩`
    OutputValue "output-value",
    /// `⟨chi ! n, σ⟩ —ch!n→ σ`
    Output "output",
    /// `(ρ₀, γ₀); c` ends when `c` does.
    BlockEnd "block-end",
    /// `P (acts)` becomes the body of `P`, with the actual parameters for the formal ones.
    Call "call",
    /// Extension: a replicator stands for a list with one component for each index.
    Replicator "replicator",
    /// Extension: `CASE` runs the option that matches.
    Case "CASE",
    /// Extension: `? CASE` runs the variant that has the tag.
    Variant "variant",
    /// Extension: a timer gives a value of which nothing is known.
    Time "time",
    /// Extension: a delay ends, sooner or later.
    Delay "delay",
}

impl Rule {
    /// Whether it only gives a premise or a context to the rule that does the work of a step.
    pub fn is_auxiliary(self) -> bool {
        self <= Self::ParStep
    }
}
