(** The search for an order is sound and complete. *)

From TSO Require Export Histories.

Section Search.
  Context {A : Type} `{Eq A}.
  Variables (may_happen : list A → list A → A → bool) (all : list A).
  Notation admitted order := (admissible may_happen all order = true).

  Lemma admitted_cons x past : admitted (x :: past) ↔
    admitted past ∧ In x all ∧ ¬ In x past ∧ may_happen past (remaining all past) x = true.
  Proof. simpl. rewrite !andb_true_iff, (decides_member x _ : _ ↔ _), in_remaining. tauto. Qed.

  Lemma admitted_older newer older : admitted (newer ++ older) → admitted older.
  Proof. induction newer; trivial. intros [? _]%admitted_cons. auto. Qed.

  Lemma admitted_iff D : admitted D ↔ NoDup D ∧ incl D all ∧
    ∀ newer x past, D = newer ++ x :: past → may_happen past (remaining all past) x = true.
  Proof.
    induction D as [|y D IH].
    { split; trivial. repeat split; [constructor | easy | now intros []]. }
    rewrite admitted_cons, IH, NoDup_cons_iff. split.
    - intros ((? & ? & steps) & ? & ? & ?). repeat split; auto using incl_cons.
      intros [|z newer] x past [= -> ->]; eauto.
    - intros ([] & []%incl_cons_inv & steps). repeat split; trivial; [|now apply (steps [])].
      intros newer x past ->. now apply (steps (y :: newer)).
  Qed.

  Lemma first_some_none {B C} (f : C → option B) xs x :
    first_some f xs = None → In x xs → f x = None.
  Proof.
    induction xs as [|y xs IH]; simpl; [easy|]. destruct (f y) eqn:?; [easy|]. intros ? [<-|]; auto.
  Qed.

  Lemma first_some_some {B C} (f : C → option B) xs found :
    first_some f xs = Some found → ∃ x, In x xs ∧ f x = Some found.
  Proof.
    induction xs as [|y xs IH]; simpl; [easy|]. destruct (f y) eqn:?; [intros <-; eauto|].
    intros (x & ? & ?)%IH. eauto.
  Qed.

  Context {B : Type} (accept : list A → list A → option B).

  Lemma find_order_sound found : find_order may_happen accept all = Some found →
    ∃ D, admitted D ∧ accept D (remaining all D) = Some found.
  Proof.
    enough (∀ fuel past, admitted past →
      depth_first may_happen accept fuel past (remaining all past) = Some found →
      ∃ D, admitted D ∧ accept D (remaining all D) = Some found) as general
      by now apply (general _ []).
    induction fuel as [|fuel IH]; intros past ok; simpl; destruct (accept past _) eqn:?;
      try easy; try (intros <-; now eauto).
    intros (x & []%in_remaining & deeper)%first_some_some.
    destruct (may_happen past _ x) eqn:?; [|easy].
    apply (IH (x :: past)); trivial. now apply admitted_cons.
  Qed.

  Lemma find_order_complete D :
    find_order may_happen accept all = None → admitted D → accept D (remaining all D) = None.
  Proof.
    intros none ok.
    enough (∃ fuel, length (remaining all D) ≤ fuel ∧
                    depth_first may_happen accept fuel D (remaining all D) = None)
      as ([] & _ & failed) by (simpl in failed; now destruct (accept D _)).
    induction D as [|x past IH]; [now exists (length all)|].
    apply admitted_cons in ok as ((fuel & enough & failed)%IH & ? & ? & may).
    assert (In x (remaining all past)) as listed by now apply in_remaining.
    pose proof (without_shorter _ _ listed). destruct fuel as [|fuel]; [lia|].
    exists fuel. split; [simpl; lia|]. simpl in failed. destruct (accept past _); [easy|].
    apply (first_some_none _ _ x) in failed; trivial. cbv beta in failed.
    now rewrite may in failed.
  Qed.
End Search.
