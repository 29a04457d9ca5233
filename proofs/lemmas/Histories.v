(** Histories, the times that they give, and how to make one from an acyclic relation. *)

From Coq Require Export Decidable Operators_Properties.
From TSO Require Export Lists Orders Decides.

Lemma eq_or_not {A} `{Eq A} (x y : A) : x = y ∨ x ≠ y.
Proof. destruct (eq_dec x y); auto. Qed.

Lemma eqb_spec {A} `{Eq A} (x y : A) : reflect (x = y) (x == y).
Proof. unfold eqb. destruct (eq_dec x y); now constructor. Qed.

Lemma eqb_true {A} `{Eq A} (x y : A) : x == y = true ↔ x = y.
Proof. apply decides_eq. Qed.

Lemma implies_true (a b : bool) : (a ==> b) = true ↔ (a = true → b = true).
Proof. destruct a; intuition congruence. Qed.

Lemma find_app {A} (f : A → bool) xs ys :
  find f (xs ++ ys) = match find f xs with Some x => Some x | None => find f ys end.
Proof. induction xs as [|x xs IH]; simpl; [|destruct (f x)]; trivial. Qed.

Lemma find_split {A} (f : A → bool) xs x : find f xs = Some x →
  ∃ front back, xs = front ++ x :: back ∧ f x = true ∧ ∀ y, In y front → f y = false.
Proof.
  induction xs as [|y xs IH]; simpl; [easy|]. destruct (f y) eqn:fy.
  - intros [= <-]. now exists [], xs.
  - intros (front & back & -> & ? & none)%IH. exists (y :: front), back.
    repeat split; trivial. intros z [<-|]; auto.
Qed.

Lemma filter_all {A} (f : A → bool) xs : (∀ x, In x xs → f x = true) → filter f xs = xs.
Proof.
  induction xs as [|x xs IH]; simpl; intros all; trivial. rewrite all, IH; auto.
Qed.

Lemma filter_none {A} (f : A → bool) xs : (∀ x, In x xs → f x = false) → filter f xs = [].
Proof. induction xs as [|x xs IH]; simpl; intros none; trivial. rewrite none; auto. Qed.

Lemma filter_filter {A} (f g : A → bool) xs :
  filter f (filter g xs) = filter (λ x, g x && f x) xs.
Proof.
  induction xs as [|x xs IH]; simpl; trivial. destruct (g x); simpl; now rewrite IH.
Qed.

Lemma filter_swap {A} (f g : A → bool) xs : filter f (filter g xs) = filter g (filter f xs).
Proof. rewrite !filter_filter. apply filter_ext. intro. apply andb_comm. Qed.

Lemma no_members {A} (xs : list A) : (∀ x, ¬ In x xs) → xs = [].
Proof. destruct xs as [|x xs]; trivial. intros none. destruct (none x). now left. Qed.

Lemma acyclic_within {A} (r order : reln A) :
  (∀ x y, r x y → order x y) → (∀ x y z, order x y → order y z → order x z) →
  (∀ x, ¬ order x x) → acyclic r.
Proof.
  intros within transitive irreflexive x cycle. apply (irreflexive x).
  revert cycle. generalize x at 1 3. induction 1; eauto.
Qed.

Lemma acyclic_timed {A} (r : reln A) (t : A → nat) : (∀ x y, r x y → t x < t y) → acyclic r.
Proof. intros within. apply (acyclic_within r _ within); intros; lia. Qed.

Lemma acyclic_has_first {A} (xs : list A) : ∀ (r : reln A) a,
  (∀ x y, decidable (r x y)) → acyclic r → ∃ m, In m (a :: xs) ∧ ∀ x, In x (a :: xs) → ¬ r x m.
Proof.
  induction xs as [|b xs IH]; intros r a decide no_cycle.
  { exists a. split; [now left|]. intros x [<-|[]] loop. now apply (no_cycle a), t_step. }
  destruct (IH (λ x y, r x y ∨ r x a ∧ r a y) b) as (m & listed & first).
  - auto using dec_or, dec_and.
  - apply (acyclic_within _ (clos_trans A r)); [|apply t_trans | exact no_cycle].
    intros x y [|[]]; eauto using t_step, t_trans.
  - destruct (decide a m); [exists a | exists m]; (split; [simpl in *; tauto|]);
      intros x [<-|?%first]; try tauto. intros loop. now apply (no_cycle a), t_step.
Qed.

Section Times.
  Context {A : Type} `{Eq A}.
  Implicit Types (D newer older past : list A) (x y : A).

  (** From 1 for the oldest, and 0 for what is absent. *)
  Fixpoint time D x :=
    match D with [] => 0 | y :: past => if y == x then S (length past) else time past x end.

  Fixpoint past_of D x :=
    match D with [] => [] | y :: past => if y == x then past else past_of past x end.

  Lemma time_bound D x : time D x ≤ length D.
  Proof. induction D as [|y D IH]; simpl; [|destruct (y == x)]; lia. Qed.

  Lemma time_present D x : In x D ↔ 0 < time D x.
  Proof.
    induction D as [|y D IH]; simpl; [lia|]. destruct (eqb_spec y x); intuition lia.
  Qed.

  Lemma time_injective D x y : In x D → time D x = time D y → x = y.
  Proof.
    induction D as [|z D IH]; simpl; [easy|].
    pose proof (time_bound D x). pose proof (time_bound D y).
    destruct (eqb_spec z x), (eqb_spec z y); intuition (congruence || lia).
  Qed.

  Lemma time_newer newer older x :
    In x newer → time (newer ++ older) x = time newer x + length older.
  Proof.
    induction newer as [|y newer IH]; simpl; [easy|]. rewrite app_length.
    destruct (eqb_spec y x); tauto.
  Qed.

  Lemma time_older newer older x : ¬ In x newer → time (newer ++ older) x = time older x.
  Proof. induction newer as [|y newer IH]; simpl; [|destruct (eqb_spec y x)]; tauto. Qed.

  Lemma disjoint_parts newer older x : NoDup (newer ++ older) → In x older → ¬ In x newer.
  Proof.
    intros once old (front & back & ->)%in_split. rewrite <- app_assoc in once.
    apply NoDup_remove_2 in once. rewrite !in_app_iff in once. tauto.
  Qed.

  Lemma in_past {D newer y past} x :
    NoDup D → D = newer ++ y :: past → (In x past ↔ In x D ∧ time D x < time D y).
  Proof.
    intros once ->. pose proof (disjoint_parts _ _ x once) as apart.
    pose proof (NoDup_remove_2 _ _ _ once) as fresh. rewrite in_app_iff in *.
    rewrite (time_older _ _ y) by tauto. pose proof (time_bound past x).
    destruct (in_dec eq_dec x newer) as [new|old].
    - rewrite time_newer by trivial. simpl in *. destruct (eqb_spec y y); intuition lia.
    - rewrite time_older by trivial. simpl. destruct (eqb_spec y y), (eqb_spec y x); subst;
        intuition lia.
  Qed.

  Lemma before_time D x y : NoDup D → (before D x y ↔ In x D ∧ time D x < time D y).
  Proof.
    intros once. split.
    - intros (newer & past & split & old). now apply (in_past x once split).
    - intros [? lt]. destruct (in_split y D) as (newer & past & split); [apply time_present; lia|].
      exists newer, past. split; trivial. now apply (in_past x once split).
  Qed.

  Lemma past_of_split {D newer y past} : NoDup D → D = newer ++ y :: past → past_of D y = past.
  Proof.
    intros once ->. apply NoDup_remove_2 in once. rewrite in_app_iff in once.
    induction newer as [|z newer IH]; simpl in *;
      [destruct (eqb_spec y y) | destruct (eqb_spec z y)]; tauto.
  Qed.

  (** [find] takes the newest. *)
  Lemma find_newest {D newer older f x} : NoDup D → D = newer ++ older → find f older = Some x →
    ∀ y, In y older → f y = true → time D y ≤ time D x.
  Proof.
    intros once split (front & back & -> & _ & none)%find_split y [new|[<-|old]]%in_app_or fy.
    - now rewrite none in fy.
    - lia.
    - rewrite app_assoc in split. apply (in_past y once split) in old. lia.
  Qed.

  Lemma in_without x y xs : In y (without x xs) ↔ In y xs ∧ y ≠ x.
  Proof. unfold without. rewrite filter_In. destruct (eqb_spec y x); simpl; intuition. Qed.

  Lemma in_remaining all past x : In x (remaining all past) ↔ In x all ∧ ¬ In x past.
  Proof.
    induction past as [|y past IH]; simpl; [tauto|]. rewrite in_without, IH. intuition congruence.
  Qed.

  Lemma without_shorter x xs : In x xs → length (without x xs) < length xs.
  Proof.
    intros listed. rewrite <- (filter_all (λ _, true) xs) at 2 by trivial.
    apply (count_lt _ _ xs x); trivial. now destruct (eqb_spec x x).
  Qed.

  (** [D] has each of [xs] once, in an order that extends [r]. *)
  Record linearises (r : reln A) (xs D : list A) : Prop := {
    linear_once : NoDup D;
    linear_all : ∀ x, In x D ↔ In x xs;
    linear_order : ∀ x y, In x xs → In y xs → r x y → time D x < time D y
  }.

  Lemma linearises_app r xs ys zs older newer :
    linearises r xs older → linearises r ys newer → (∀ x, In x zs ↔ In x xs ∨ In x ys) →
    (∀ x y, In x xs → In y ys → x ≠ y ∧ ¬ r y x) → linearises r zs (newer ++ older).
  Proof.
    intros [once1 all1 order1] [once2 all2 order2] union apart.
    assert (∀ x, In x xs → ¬ In x newer) as old by (intros x ? ?%all2; now destruct (apart x x)).
    split.
    - assert (∀ x, In x older → ¬ In x newer) as fresh by (intros x ?%all1; auto).
      clear - once1 once2 fresh. induction once2 as [|y newer ? ? IH]; simpl in *; trivial.
      constructor; [rewrite in_app_iff | apply IH]; firstorder.
    - intros x. rewrite in_app_iff, union, all1, all2. tauto.
    - intros x y [Hx|Hx]%union [Hy|Hy]%union edge.
      + rewrite !time_older; auto.
      + rewrite time_older, time_newer by (auto; now apply all2).
        apply all2, time_present in Hy. pose proof (time_bound older x). lia.
      + now destruct (apart y x).
      + rewrite !time_newer by now apply all2. specialize (order2 x y Hx Hy edge). lia.
  Qed.

  Lemma topological_sort r xs : (∀ x y, decidable (r x y)) → acyclic r → ∃ D, linearises r xs D.
  Proof.
    intros decide no_cycle.
    induction xs as [[|a xs] IH] using (induction_ltof1 _ (@length A)).
    { exists []. split; [constructor | easy ..]. }
    destruct (acyclic_has_first xs r a decide no_cycle) as (m & listed & first).
    destruct (IH _ (without_shorter m _ listed)) as [newer sorted]. exists (newer ++ [m]).
    apply (linearises_app r [m] (without m (a :: xs))); trivial.
    - split; [now repeat constructor | easy|]. intros x y [<-|[]] [<-|[]] loop.
      now destruct (first m).
    - intros x. rewrite in_without.
      destruct (eq_dec x m) as [->|]; simpl in *; intuition congruence.
    - intros x y [<-|[]] []%in_without. auto.
  Qed.
End Times.

Section Before.
  Context {A : Type} `{Eq A}.
  Implicit Types (D newer older : list A) (x y : A).

  Lemma before_nil x y : ¬ before [] x y.
  Proof. now intros ([] & ? & ? & _). Qed.

  Lemma before_cons e D x y : before (e :: D) x y ↔ y = e ∧ In x D ∨ before D x y.
  Proof.
    split.
    - intros ([|z newer] & older & [= -> ->] & ?); [auto | right; now exists newer, older].
    - intros [[-> ?]|(newer & older & -> & ?)]; [now exists [], D | now exists (e :: newer), older].
  Qed.

  Lemma before_present {D x y} : before D x y → In x D ∧ In y D.
  Proof. intros (newer & older & -> & ?). auto with datatypes. Qed.

  Lemma before_app newer older x y :
    before (newer ++ older) x y ↔ before newer x y ∨ In x older ∧ In y newer ∨ before older x y.
  Proof.
    pose proof (before_nil x y). induction newer as [|e newer IH]; simpl; [tauto|].
    rewrite !before_cons, IH, in_app_iff. intuition congruence.
  Qed.

  Lemma once_older newer older : NoDup (newer ++ older) → NoDup older.
  Proof. induction newer; trivial. intros [_ ?]%NoDup_cons_iff. auto. Qed.

  Lemma before_older {newer older} x y : NoDup (newer ++ older) → In y older →
    (before older x y ↔ In x (newer ++ older) ∧ time (newer ++ older) x < time (newer ++ older) y).
  Proof.
    intros once old. rewrite <- before_time, before_app by trivial.
    pose proof (disjoint_parts _ _ y once old). pose proof (@before_present newer x y). tauto.
  Qed.

  Lemma after_newer {newer older x y} :
    NoDup (newer ++ older) → In x newer → before (newer ++ older) x y → In y newer.
  Proof.
    intros once new [[]%before_present|[[]|[old _]%before_present]]%before_app; trivial.
    now destruct (disjoint_parts _ _ x once).
  Qed.

  Lemma after_middle {newer x older} y :
    NoDup (newer ++ x :: older) → (before (newer ++ x :: older) x y ↔ In y newer).
  Proof.
    intros fresh%NoDup_remove_2. rewrite in_app_iff in fresh. rewrite before_app, before_cons.
    pose proof (@before_present newer x y). pose proof (@before_present older x y). simpl. tauto.
  Qed.
End Before.
