(** Sets and orders. A finite set is a list, and a finite relation a list of pairs. *)

From Coq Require Export Utf8 List NArith Relation_Operators.
Export ListNotations.

Definition set (A : Type) := A → Prop.
Definition reln (A : Type) := A → A → Prop.

Definition union {A} (S T : set A) : set A := λ x, S x ∨ T x.
Definition empty {A} (S : set A) := ∀ x, ¬ S x.

(** Orders are strict. *)
Record partial_order {A} (r : reln A) (S : set A) : Prop := {
  order_domain : ∀ x y, r x y → S x ∧ S y;
  order_irreflexive : ∀ x, ¬ r x x;
  order_transitive : ∀ x y z, r x y → r y z → r x z
}.

(** A partial order is linear on [S] when it is total on [S]. *)
Definition total {A} (r : reln A) (S : set A) :=
  ∀ x, S x → ∀ y, S y → x = y ∨ r x y ∨ r y x.

Definition maximal_elements {A} (S : set A) (r : reln A) : set A :=
  λ x, S x ∧ ∀ y, S y → r x y → x = y.

(** The linear order in which a list has its elements. *)
Fixpoint list_order {A} (xs : list A) : list (A * A) :=
  match xs with
  | [] => []
  | x :: later => map (pair x) later ++ list_order later
  end.

Definition acyclic {A} (r : reln A) := ∀ x, ¬ clos_trans A r x x.

(** A history lists the newest first. *)
Definition before {A} (history : list A) : reln A :=
  λ x y, ∃ newer older, history = newer ++ y :: older ∧ In x older.

(** The paper's [f ⊕ (x ↦ y)]. *)
Definition update {B} (f : N → B) (x : N) (y : B) : N → B :=
  λ x', if N.eq_dec x' x then y else f x'.
